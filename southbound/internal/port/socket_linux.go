package port

import (
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// socket is the port of a connection.
type socket struct {
	*descriptor
	hop *hop
	due time.Time
}

func connection(conn *net.TCPConn) (Conn, error) {
	var fd uintptr
	raw, err := conn.SyscallConn()
	if err != nil || raw.Control(func(number uintptr) { fd = number }) != nil {
		return nil, net.ErrClosed
	}
	d, err := newDescriptor(fd, conn.Close)
	if err != nil {
		return nil, err
	}
	peer, _ := conn.RemoteAddr().(*net.TCPAddr)
	s := &socket{descriptor: d, hop: hopTo(peer.AddrPort().Addr().Unmap())}
	s.Expire(time.Time{})
	return s, nil
}

func (s *socket) Write(b []byte) (int, error) {
	if !s.due.IsZero() && s.hop != nil && !s.hop.isKnown() {
		return 0, errNoHop
	}
	return s.descriptor.Write(b)
}

// Unsent counts what waits for a closed window too, and holds after the connection has broken.
func (s *socket) Unsent() bool {
	unacknowledged, err := unix.IoctlGetUint32(int(s.fd), unix.SIOCOUTQ)
	return err != nil || unacknowledged > 0
}

func (s *socket) RoundTrip() time.Duration { return time.Duration(s.info().Rtt) * time.Microsecond }

// info is all zeros if the kernel does not tell.
func (s *socket) info() *unix.TCPInfo {
	info, err := unix.GetsockoptTCPInfo(int(s.fd), unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return &unix.TCPInfo{}
	}
	return info
}

// Expire sets how long the kernel tries to deliver.
func (s *socket) Expire(due time.Time) {
	patience := ordinaryPatience
	if s.due = due; !due.IsZero() {
		// The kernel counts from its first retransmission, which follows a probe and a timeout.
		patience = time.Until(due) - 2*time.Duration(s.info().Rto)*time.Microsecond
	}
	// A kernel without the option still makes a usable port. To all others, 0 means no limit.
	_ = unix.SetsockoptInt(int(s.fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(max(1, patience.Milliseconds())))
}

// EndReading has the port of a connection bring what has arrived, and then hang up. Any goroutine may call it.
func EndReading(conn *net.TCPConn) { _ = conn.CloseRead() } // one that has broken ends anyway
