package southbound_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/sim"
	"instrument-bridge/internal/sim/linetest"
)

// The replies of a round are one behind. The last two are equal, so the one that is left over looks like a copy.
func TestALeftOverReplyTakesBackTheRoundWhateverItsValue(t *testing.T) {
	text := strings.Replace(registers(t, "port = '/dev/simulated'\nbaud = 115200"), "100ms", "1m", 1)
	synctest.Test(t, func(t *testing.T) {
		s := linetest.Start(t, text, func(s *linetest.Station) {
			setRegisters(s, 1)
			s.Set("d.r9", "9")
			s.Bus("l").SetTurnaround(10 * time.Millisecond)
		})
		time.Sleep(59500 * time.Millisecond)
		s.Bus("l").Inject(sim.Fault{Kind: sim.Doubled, Match: "\x01\x03\x03\xE8", Count: 1, Duration: 5 * time.Millisecond})
		time.Sleep(6 * time.Second)
		for i := range 10 {
			if got := s.Get(fmt.Sprint("d.r", i)); got.Quality == point.Good && got.Value.Int() != int64(min(i+1, 9)) {
				t.Errorf("r%d is %v and good", i, got.Value)
			}
		}
		if !strings.Contains(s.Log(), "a stray frame") {
			t.Error("nothing was left over")
		}
	})
}

func TestALeftOverReplyTakesBackTheRoundThoughItIsSlowerThanUsual(t *testing.T) {
	text := ownDevice(t, `protocol = "modbus-rtu"
		point.r0 = { holding = 0, type = "uint16" }
		point.r1 = { holding = 1000, type = "uint16" }
		point.wide = { holding = 2000, type = "uint32" }`, "port = '/dev/simulated'\nbaud = 115200") + "slow_poll = '1m'"
	// It comes to an idle line, or is taken for the reply to a further question, or comes while one of another kind is open.
	for _, next := range []string{"", "d.r1", "d.wide"} {
		synctest.Test(t, func(t *testing.T) {
			s := linetest.Start(t, text, func(s *linetest.Station) { s.Set("d.r0", "1") })
			time.Sleep(9 * time.Second)
			goAhead(s, "\x01\x03\x00\x00", "\x01\x03\x02\x30\x39\x6C\x56", 300*time.Millisecond, func() { s.Read("d.r0") })
			if time.Sleep(100 * time.Millisecond); next != "" {
				s.Read(next)
			}
			time.Sleep(6 * time.Second)
			if got := s.Get("d.r0"); got.Quality != point.Good || got.Value.Int() != 1 {
				t.Errorf("with %q next, r0 is %v, %v", next, got.Value, got.Quality)
			}
		})
	}
}

func TestALeftOverReplyThatPassesForACopyLetsNoSecondForeignOneThrough(t *testing.T) {
	const second, foreign = "\x01\x03\x03\xE8", "\x01\x03\x02\x30\x39\x6C\x56"
	text := strings.Replace(registers(t, "port = '/dev/simulated'\nbaud = 115200"), "100ms", "1s", 1)
	synctest.Test(t, func(t *testing.T) {
		s := linetest.Start(t, text, func(s *linetest.Station) {
			setRegisters(s, 1)
			s.Set("d.r9", "9")
			s.Bus("l").SetTurnaround(10 * time.Millisecond)
		})
		time.Sleep(9500 * time.Millisecond)
		goAhead(s, second, foreign, time.Millisecond, func() {})
		time.Sleep(5 * time.Second)
		neverServes(t, s, 0x3039)
		goAhead(s, second, foreign, time.Millisecond, func() {})
		time.Sleep(5 * time.Second)
	})
}

// The line waits for a rival reply, but not for one that is slower than any before.
func TestASuspiciousLineTakesValuesBackToo(t *testing.T) {
	const foreign = "\x01\x03\x02\x30\x39\x6C\x56"
	text := strings.Replace(registers(t, "port = '/dev/simulated'\nbaud = 115200"), "100ms", "1h", 1)
	synctest.Test(t, func(t *testing.T) {
		s := linetest.Start(t, text, func(s *linetest.Station) { setRegisters(s, 1) })
		time.Sleep(9 * time.Second)
		s.Bus("l").Interject([]byte(foreign))
		time.Sleep(2 * time.Minute)
		goAhead(s, "\x01\x03\x00\x00", foreign, 300*time.Millisecond, func() { s.Read("d.r0") })
		time.Sleep(time.Second)
		if got := s.Get("d.r0"); got.Quality != point.Good || got.Value.Int() != 1 {
			t.Errorf("r0 is %v, %v", got.Value, got.Quality)
		}
	})
}
