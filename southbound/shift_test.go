package southbound_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/sim"
	"instrument-bridge/internal/sim/linetest"
)

// aibusReply is that of the controller at address 1, with one decimal place.
func aibusReply(measured, setpoint, output uint16) (reply []byte) {
	for _, word := range []uint16{measured, setpoint, output, 1, measured + setpoint + output + 1 + 1} {
		reply = binary.LittleEndian.AppendUint16(reply, word)
	}
	return reply
}

func startAIBUS(t *testing.T, poll string, answer func() []byte) *linetest.Station {
	text := fmt.Sprintf("[line.l]\nport = '/dev/null'\n[device.d]\nprofile = 'yudian-aibus'\nline = 'l'\npoll = %q\nmap.output = { holding = 0 }\n", poll)
	s := linetest.Start(t, text, func(s *linetest.Station) {
		s.Bus("l").Close()
		s.Rig.Buses["l"] = sim.NewBus(s.Plan.Lines[0].Serial, &frugal{
			complete: func(request []byte) bool { return len(request) == 8 },
			answer:   func([]byte) ([]byte, bool) { return answer(), true },
		})
	})
	s.Until(func() bool { return s.Get("d.output").Quality == point.Good })
	return s
}

// In each case the noise and the front of the reply have a right sum, and another output or decimal point.
// The adapter hands the reply over in pieces of all sizes, so that for some of them only its end comes late.
func TestAReplyThatNoiseHasShiftedIsNotGood(t *testing.T) {
	for _, c := range []struct {
		noise  string
		reply  []byte
		output float64
	}{
		{"\xf7", aibusReply(1000, 1500, 88), 88}, // a line feed is left over
		{"\x19\x96\xf7", aibusReply(1000, 1500, 88), 88},
		{"\x00\x00", aibusReply(0, 0, 0), 0},
	} {
		for grain := time.Duration(0); grain <= 16*time.Millisecond; grain += time.Millisecond {
			synctest.Test(t, func(t *testing.T) {
				noise := ""
				s := startAIBUS(t, "100ms", func() []byte { return append([]byte(noise), c.reply...) })
				s.Bus("l").SetGrain(grain)
				s.Bus("l").Do(func() { noise = c.noise })
				for range 1000 {
					time.Sleep(time.Millisecond)
					for name, want := range map[string]float64{"d.output": c.output, "d.decimal_point": 1} {
						if got := s.Get(name); got.Quality == point.Good && got.Value.Float() != want {
							t.Fatalf("behind %q and in pieces of %v, %s is %v and good", noise, grain, name, got.Value)
						}
					}
				}
			})
		}
	}
}

func TestRepliesWithoutAStartKeepTheirRateOnASoundLine(t *testing.T) {
	for _, spread := range []uint{1, 3, 1000} {
		synctest.Test(t, func(t *testing.T) {
			random := rand.New(rand.NewPCG(*seed, 0))
			s := startAIBUS(t, "1ms", func() []byte {
				return aibusReply(uint16(random.UintN(spread)), 1500*uint16(spread/1000), uint16(random.UintN(min(spread, 100))))
			})
			time.Sleep(2 * time.Second)
			c := count(t, s)
			time.Sleep(5 * time.Second)
			c.mu.Lock()
			defer c.mu.Unlock()
			if c.reads < 212 || c.discarded > 0 {
				t.Errorf("with %d values: %d reads, and %d discarded", spread, c.reads, c.discarded)
			}
		})
	}
}
