package southbound_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/sim"
	"instrument-bridge/internal/sim/linetest"
)

// No adapter echoes here: each reply merely begins with the bytes of its request.
func TestAReplyMayBeginLikeItsRequest(t *testing.T) {
	for name, row := range map[string]struct{ profile, first, value string }{
		// 01 03 04 00 00 02 C5 3B is answered by 01 03 04 00 00 02 C5 3B 00.
		"one value of a register": {`protocol = "modbus-rtu"
			point.n = { holding = 0x400, type = "uint32", poll = "fast" }`, "1", "709"},
		// 02 52 01 55 is answered by 02 52 01 55 00 AA.
		"a byte that equals the checksum": {`protocol = "template"
			frame = { request = "<02>{body}{checksum}", checksum = "sum8" }
			point.n = { read = "<52 01> -> <52 01>{value:uint16le}", poll = "fast" }`, "85", "85"},
		"a question that is repeated": {`protocol = "template"
			frame = { request = "{body}<CR>", reply = "{body}<CR><LF>" }
			point.n = { read = "N? -> N?<CR>{value:d}", poll = "fast" }`, "7", "7"},
	} {
		t.Run(name, func(t *testing.T) {
			for _, grain := range []time.Duration{0, time.Second} {
				text := ownDevice(t, row.profile, "port = '/dev/simulated'") + "map.n = { holding = 0 }"
				synctest.Test(t, func(t *testing.T) {
					s := linetest.Start(t, text, func(s *linetest.Station) { s.Set("d.n", row.first) })
					s.Bus("l").SetGrain(grain)
					time.Sleep(time.Second)
					s.Set("d.n", row.value)
					time.Sleep(3 * time.Second)
					got, line := s.Get("d.n"), s.Lines.Status()[0]
					if got.Quality != point.Good || got.Value.String() != row.value || line.Errors+line.Noise > 0 || strings.Contains(s.Log(), "WARN") {
						t.Errorf("in pieces of %v: n is %v, %v; %d errors, %d bytes of noise", grain, got.Value, got.Quality, line.Errors, line.Noise)
					}
				})
			}
		})
	}
}

// The adapter does echo, and with what follows the echo is a well-formed reply.
func TestAnEchoWithMoreBehindItIsNoReply(t *testing.T) {
	for name, row := range map[string]struct {
		profile     string
		requestSize int
		behind      string
	}{
		"the idle bus of a dead station": {`protocol = "modbus-rtu"
			point.n = { holding = 0x400, type = "uint32", poll = "fast" }`, 8, "\x00"},
		// The echo 02 53 AC 01 and the true reply's 02 have a right sum.
		"the start of the true reply": {`protocol = "template"
			frame = { request = "<02>{body}{checksum}", checksum = "sum8" }
			point.n = { read = "<53 AC> -> <53 AC>{value:uint8}", poll = "fast" }`, 4, "\x02\x53\xAC\x07\x08"},
	} {
		t.Run(name, func(t *testing.T) {
			text := ownDevice(t, row.profile, "port = '/dev/simulated'") + "map.n = { holding = 0 }"
			synctest.Test(t, func(t *testing.T) {
				s := linetest.Start(t, text, func(s *linetest.Station) {
					s.Bus("l").Close()
					s.Rig.Buses["l"] = sim.NewBus(s.Plan.Lines[0].Serial, &frugal{
						echoes:   true,
						complete: func(request []byte) bool { return len(request) == row.requestSize },
						answer:   func([]byte) ([]byte, bool) { return []byte(row.behind), true },
					})
					s.Bus("l").SetGrain(0)
				})
				for range 2000 {
					if time.Sleep(5 * time.Millisecond); s.Get("d.n").Quality == point.Good {
						t.Fatalf("n is %v and good", s.Get("d.n").Value)
					}
				}
				if !strings.Contains(s.Log(), "echo = true") {
					t.Error("the log does not name the remedy")
				}
			})
		})
	}
}
