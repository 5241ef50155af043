package modbus

import (
	"bytes"
	"encoding/binary"
	"log/slog"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"instrument-bridge/internal/model/point"
)

const bitsMap = `base = 0
[device.a.map]
enabled = [{ coil = 9 }, { discrete = 3 }]
step    = { coil = 1 }
count   = { input = 4, quality = { discrete = 0 } }`

// exchanges are played in order.
var exchanges = [][2]string{
	{"01 0000 000b", "01 02 00 02"},
	{"02 0000 0004", "02 01 08"},
	{"03 0000 0004", "03 08 3fc0 0000 0000 0000"},
	{"04 0003 0004", "04 08 0000 8000 0000 0000"},
	{"05 0001 ff00", "05 0001 ff00"},
	{"01 0001 0001", "01 01 01"},
	{"0f 0001 0009 02 00 01", "0f 0001 0009"},
	{"06 0013 0012", "06 0013 0012"},
	{"16 0013 00f2 0025", "16 0013 00f2 0025"}, // the example of 6.16
	{"17 0013 0001 0010 0001 02 0064", "17 02 0017"},
	{"10 0011 0002 04 4000 0000", "10 0011 0002"},
	{"03 0010 0003", "03 06 0064 4000 0000"},
	{"03 0017 0002", "03 04 0000 0000"}, // a gap of the standard block
	{"2b 0e 04 01", "2b 0e 04 82 00 00 01 01 11 696e737472756d656e742d627269646765"},

	{"07", "87 01"},
	{"08 0000 0000", "88 01"},
	{"2b 0d 01 00", "ab 01"},
	{"2b 0e 05 00", "ab 03"},
	{"2b 0e 04 03", "ab 02"},
	{"03", "83 03"},
	{"03 0000 0001 00", "83 03"},
	{"03 ffff 0000", "83 03"}, // the quantity goes before the address
	{"03 ffff 007e", "83 03"},
	{"01 0000 07d1", "81 03"},
	{"03 ffff 0002", "83 02"},
	{"03 0100 007d", "83 02"},
	{"05 0100 0001", "85 03"},
	{"05 0100 ff00", "85 02"},
	{"06 0000 0000", "86 02"},
	{"06 0002 0000", "86 02"},
	{"06 0017 0000", "86 02"},
	{"06 0010 0005", "86 03"},
	{"0f 0001 0009 01 00", "8f 03"},
	{"10 0010 0001 02 00", "90 03"},
	{"10 0010 0001 04 0064 0064", "90 03"},
	{"10 0011 0002 04 7fc0 0000", "90 03"},
	{"16 0000 0000 0001", "96 02"},
	{"17 0000 007e 0010 0001 02 0065", "97 03"},
	{"17 0100 0001 0010 0001 02 0065", "97 02"}, // and nothing is written
}

func TestFunctionsAndExceptions(t *testing.T) {
	inRig(t, "", bitsMap, func(_ *testing.T, r *rig) {
		c := r.dial()
		for _, e := range exchanges {
			c.exchange(e[0], e[1])
		}
		r.wantEffects("step", "flags=18", "flags=23", "speed=100", "level=2")
		c.exchange("03 0000 007d", "03 fa 3fc0 0000 0000 0000 000b 0003"+strings.Repeat("0000", 10)+"0064 4000 0000 0017 2580"+strings.Repeat("0000", 104))
		c.unit = 7
		c.exchange("03 0000 0001", "83 0a")
	})
}

func TestIdentificationStreams(t *testing.T) {
	for request, want := range map[[2]byte]string{{1, 0}: "\x00\x01\x02", {1, 4}: "\x00\x01\x02", {2, 2}: "\x02\x04", {3, 0}: "\x00\x01\x02\x04"} {
		reply, ex := identify(nil, request[0], request[1])
		var ids []byte
		for rest := reply[6:]; len(rest) > 0; rest = rest[2+rest[1]:] {
			ids = append(ids, rest[0])
		}
		if ex != 0 || string(ids) != want || int(reply[5]) != len(want) {
			t.Errorf("%v is answered with %q, %d", request, reply, ex)
		}
	}
}

func TestFramesSplitOrJoinedAnyhow(t *testing.T) {
	for _, size := range []int{1, 2, 5, 13, 100, 5000} {
		inRig(t, "", bitsMap, func(t *testing.T, r *rig) {
			c := r.dial()
			var stream []byte
			for _, e := range exchanges {
				stream = append(stream, c.frame(unhex(e[0]))...)
			}
			stream = append(stream, unhex("0001 0009 0002 ff 03")...) // of another protocol
			stream = append(stream, bytes.Repeat(c.frame(unhex("03 0000 007d")), 400)...)
			go func() {
				for ; len(stream) > 0; stream = stream[min(size, len(stream)):] {
					c.put(stream[:min(size, len(stream))])
				}
			}()
			for _, e := range exchanges {
				if got := c.receive(); !bytes.Equal(got, unhex(e[1])) {
					t.Errorf("in pieces of %d, %s is answered with % x", size, e[0], got)
				}
			}
			for range 400 {
				if got := c.receive(); len(got) != 252 {
					t.Fatalf("in pieces of %d, a read is answered with % x", size, got)
				}
			}
		})
	}
}

func TestBrokenFramesEndTheConnection(t *testing.T) {
	inRig(t, "", "base = 0", func(t *testing.T, r *rig) {
		for _, frame := range []string{"0001 0000 0001 ff", "0001 0000 00ff ff"} {
			c := r.dial()
			if c.put(unhex(frame)); !c.closed() {
				t.Errorf("still open after %s", frame)
			}
		}
		slow, silent := r.dial(), r.dial()
		for _, b := range unhex("0001 0000 00") {
			slow.put([]byte{b})
			time.Sleep(frameTimeout / 5)
		}
		if !slow.closed() || silent.closed() {
			t.Error("the frame deadline must end the slow connection, and no other")
		}
	})
}

// script is a connection that delivers its requests and keeps the replies.
type script struct {
	net.Conn
	requests, replies bytes.Buffer
	reads, writes     int
}

func (s *script) Read(b []byte) (int, error)      { s.reads++; return s.requests.Read(b) }
func (s *script) Write(b []byte) (int, error)     { s.writes++; return s.replies.Write(b) }
func (s *script) RemoteAddr() net.Addr            { return tcpAddr("127.0.0.1:49152") }
func (s *script) SetReadDeadline(time.Time) error { return nil }
func (s *script) Close() error                    { return nil }

func TestAReadTakesNoAllocationAndOneCallEachWay(t *testing.T) {
	r := newRig(t, `on_bad = "exception"`, "base = 0")
	defer r.server.Close()
	socket, frame := &script{}, unhex("0001 0000 0006 ff 03 0000 0014")
	c := newConn(r.server, r.server.endpoints[0], socket)
	allocations := testing.AllocsPerRun(99, func() {
		socket.replies.Reset()
		socket.requests.Write(frame)
		c.await()
		c.answer()
	})
	if allocations != 0 || socket.reads != 100 || socket.writes != 100 || socket.replies.Len() != 49 {
		t.Errorf("%v allocations each, %d reads and %d writes in all, reply %x", allocations, socket.reads, socket.writes, socket.replies.Bytes())
	}
}

func FuzzRequest(f *testing.F) {
	for _, e := range exchanges {
		f.Add((&client{unit: 255}).frame(unhex(e[0])))
	}
	r := newRig(f, "", bitsMap)
	defer r.server.Close()
	r.server.log = slog.New(slog.DiscardHandler)
	r.image.Device("a").SetLink(point.NoAnswer, "") // so that no write waits
	f.Fuzz(func(t *testing.T, stream []byte) {
		r.with(r.log.Reset)
		socket := &script{}
		socket.requests.Write(stream)
		newConn(r.server, r.server.endpoints[0], socket).serve()
		for replies := socket.replies.Bytes(); len(replies) > 0; {
			size := 6 + int(binary.BigEndian.Uint16(replies[4:]))
			if size < 9 || size > min(maxFrame, len(replies)) || replies[7]&0x80 != 0 && size != 9 {
				t.Fatalf("malformed reply % x", replies)
			}
			replies = replies[size:]
		}
	})
}

func TestAClientThatStopsReadingDelaysNobodyAndSendsNothingLate(t *testing.T) {
	inRig(t, "", "base = 0", func(t *testing.T, r *rig) {
		stuck := r.dial()
		stuck.send(unhex("03 0000 0001"))
		go stuck.put(stuck.frame(writePDU(atStep, 1)))
		synctest.Wait()
		r.set("reading", "2")
		r.dial().wantRegisters(atReading, float(2)...)

		time.Sleep(2 * time.Second)
		stuck.receive()
		if got := stuck.verdict(); got != targetSilent {
			t.Errorf("the old write got exception %d", got)
		}
		r.wantEffects()
	})
}
