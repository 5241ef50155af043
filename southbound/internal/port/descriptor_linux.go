package port

import (
	"errors"
	"io"
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"instrument-bridge/internal/system/rawio"
)

// roomLook is how often a write looks for room in a port that is full. Only a port that has stalled is.
const roomLook = 2 * time.Millisecond

// descriptor is the wire.Port for a serial port or a connection.
//
// A line does little but wait, so its cost is that of waking threads. A timer of
// the runtime and an ordinary system call each wake a second one, and the runtime
// sleeps in whole milliseconds, which would lengthen each gap. So Read waits on one
// epoll set that has the port and a timer of the kernel, and the calls bypass the
// scheduler, as none of them blocks.
type descriptor struct {
	fd      uintptr
	closeFD func() error
	set     *os.File
	events  syscall.RawConn // of set
	writeBy time.Time
	in      reading

	mu      sync.Mutex
	timer   int
	readBy  time.Time
	armedTo time.Time
	waiting bool // a Read relies on the timer
	closed  bool // so the number of fd may be another's
}

// reading is the state of the one Read at a time, kept here so that it does not allocate.
type reading struct {
	step  func(set uintptr) (done bool)
	space []byte
	n     int
	errno unix.Errno
	looks rawio.Streak
}

// newDescriptor takes over fd, which must not block.
func newDescriptor(fd uintptr, closeFD func() error) (d *descriptor, err error) {
	d = &descriptor{fd: fd, closeFD: closeFD}
	d.in.step = d.look
	if d.timer, err = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC); err != nil {
		return nil, err
	}
	if d.set, d.events, err = watch(int(d.fd), d.timer); err != nil {
		unix.Close(d.timer)
		return nil, err
	}
	return d, nil
}

// watch makes a file that becomes readable whenever one of the descriptors does.
func watch(descriptors ...int) (*os.File, syscall.RawConn, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, nil, err
	}
	err = unix.SetNonblock(fd, true) // which has the runtime's poller take it
	for _, other := range descriptors {
		err = errors.Join(err, unix.EpollCtl(fd, unix.EPOLL_CTL_ADD, other, &unix.EpollEvent{Events: unix.EPOLLIN}))
	}
	set := os.NewFile(uintptr(fd), "line")
	events, rawErr := set.SyscallConn()
	// Only a file that the poller has taken accepts a deadline.
	if err = errors.Join(err, rawErr, set.SetReadDeadline(time.Time{})); err != nil {
		set.Close()
	}
	return set, events, err
}

func (d *descriptor) Read(b []byte) (int, error) {
	d.in.space, d.in.errno = b, unix.EAGAIN
	err := d.events.Read(d.in.step)
	n, errno := d.in.n, d.in.errno
	d.mu.Lock()
	d.waiting = false
	d.mu.Unlock()
	switch {
	case err != nil:
		return 0, err
	case errno == unix.EAGAIN:
		return 0, os.ErrDeadlineExceeded
	case errno != 0:
		return 0, errno
	case n == 0:
		return 0, io.EOF
	}
	return n, nil
}

// look reads what has come, and otherwise prepares for a wait.
func (d *descriptor) look(set uintptr) (done bool) {
	overdue := d.arm()
	if overdue || pending(set) {
		d.in.n, d.in.errno = rawio.Read(d.fd, d.in.space)
	}
	done = overdue || d.in.errno != unix.EAGAIN
	d.in.looks.Note(!done)
	return done
}

// pending reports whether the set may have an event. Asking also clears the past
// ones, so that the next is sure to be reported to the runtime.
func pending(set uintptr) bool {
	var events [2]unix.EpollEvent
	n, _, _ := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, set, uintptr(unsafe.Pointer(&events)), uintptr(len(events)), 0, 0, 0)
	return n != 0
}

// arm prepares for a wait, unless the deadline has passed.
func (d *descriptor) arm() (overdue bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	if d.waiting = d.readBy.IsZero() || now.Before(d.readBy); d.waiting {
		d.ringBy(now)
	}
	return !d.waiting
}

// ringBy sees to it that the timer runs out by the deadline. One that runs out
// sooner is left alone, as most waits end long before either.
func (d *descriptor) ringBy(now time.Time) {
	left := time.Hour
	if !d.readBy.IsZero() {
		left = max(d.readBy.Sub(now), 1)
	}
	if !now.Before(d.armedTo) || left < d.armedTo.Sub(now) {
		d.armedTo = now.Add(left)
		setting := unix.ItimerSpec{Value: unix.NsecToTimespec(left.Nanoseconds())}
		// It fails only for a wrong descriptor or time.
		_, _, _ = unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(d.timer), 0, uintptr(unsafe.Pointer(&setting)), 0, 0, 0)
	}
}

func (d *descriptor) SetReadDeadline(t time.Time) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.readBy = t; d.waiting {
		d.ringBy(time.Now())
	}
	return nil
}

func (d *descriptor) SetWriteDeadline(t time.Time) error {
	d.writeBy = t
	return nil
}

func (d *descriptor) Write(b []byte) (written int, err error) {
	for ; d.writeBy.IsZero() || time.Now().Before(d.writeBy); time.Sleep(roomLook) {
		n, errno := d.writeWhatFits(b[written:])
		if written += n; errno != 0 && errno != unix.EAGAIN {
			return written, errno
		}
		if written == len(b) {
			return written, nil
		}
	}
	return written, os.ErrDeadlineExceeded
}

func (d *descriptor) writeWhatFits(b []byte) (int, unix.Errno) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return 0, unix.EBADF
	}
	return rawio.Write(d.fd, b)
}

func (d *descriptor) Close() error {
	if err := d.set.Close(); err != nil { // it waits for Read to let go of the other two
		return err
	}
	d.mu.Lock()
	d.waiting, d.closed = false, true
	d.mu.Unlock()
	return errors.Join(unix.Close(d.timer), d.closeFD())
}
