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
