package southbound_test

import (
	"testing"
	"testing/synctest"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/sim"
	"instrument-bridge/internal/sim/linetest"
)

const controller = `protocol = "template"
address  = { default = 1, min = 0, max = 99 }
frame    = { request = "#{address:d2}{body}<CR>", reply = "*{address:d2} {body}<CR>" }
error.no = { reply = "NO" }
`

// goAhead has another client's reply arrive just after the next request with those bytes, and the station's own after the given time.
func goAhead(s *linetest.Station, request, foreign string, own time.Duration, ask func()) {
	s.Bus("l").Inject(sim.Fault{Kind: sim.Late, Match: request, Count: 1, Duration: own})
	late := s.Bus("l").Struck(sim.Late)
	done := make(chan struct{})
	go func() { ask(); close(done) }()
	s.Until(func() bool { return s.Bus("l").Struck(sim.Late) > late })
	s.Bus("l").Interject([]byte(foreign))
	<-done
}

// neverServes fails the test if a point of "d" gets that value.
func neverServes(t *testing.T, s *linetest.Station, value int64) {
	t.Cleanup(s.Image.Watch(func(changes []image.Change) {
		for _, c := range changes {
			if !c.Cell.Point().Status && c.Quality.HasValue() && c.Value.Int() == value {
				t.Errorf("%s is %v and good", c.Cell.Name(), c.Value)
			}
		}
	}))
}

// The instrument knows more questions than the profile does.
func TestAForeignReplyDoesNotPassForAProfilesOnlyReading(t *testing.T) {
	text := ownDevice(t, controller+`point.n = { read = "RD -> {value:d}", poll = "fast" }`, "port = '/dev/simulated'") + "map.n = { holding = 0 }"
	synctest.Test(t, func(t *testing.T) {
		s := linetest.Start(t, text)
		s.Bus("l").SetTurnaround(30 * time.Millisecond)
		time.Sleep(5 * time.Second)
		s.Bus("l").Inject(sim.Fault{Kind: sim.OtherStation, Count: 1, Bytes: []byte("*01 54321\r")}) // the first can pass
		time.Sleep(5 * time.Second)
		neverServes(t, s, 54321)
		for range 10 {
			goAhead(s, "RD", "*01 54321\r", time.Millisecond, func() {})
		}
	})
}
