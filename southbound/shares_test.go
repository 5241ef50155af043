package southbound_test

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/sim"
	"instrument-bridge/internal/sim/linetest"
)

// besideAFastPoint is a device with the mapped fast point n, and twelve of the given class: p0 at register 0x1000, p1 at 0x1100, and so on.
func besideAFastPoint(t *testing.T, class, poll string) string {
	profile := "protocol = 'modbus-rtu'\n[point]\nn = { holding = 0, type = 'uint16', poll = 'fast' }\n"
	for i := range 12 {
		profile += fmt.Sprintf("p%d = { holding = %d, type = 'uint16', poll = %q }\n", i, 0x1000+i<<8, class)
	}
	return ownDevice(t, profile, "port = '/dev/simulated'\nbaud = 115200") + fmt.Sprintf("map.n = { holding = 0, poll = %q }", poll)
}

func requestFor(p int) string { return string([]byte{1, 3, byte(0x10 + p), 0}) }

// goodSamples counts those of each point.
func goodSamples(t *testing.T, s *linetest.Station) (of func(name string) int) {
	counts := map[string]int{}
	t.Cleanup(s.Image.Watch(func(changes []image.Change) {
		for _, c := range changes {
			if c.Quality == point.Good {
				counts[c.Cell.Name()]++
			}
		}
	}))
	return func(name string) (n int) {
		s.Image.View(func(image.Snapshot) { n = counts[name] })
		return n
	}
}

// keepAsking reads the points from first up to end again and again, for the span.
func keepAsking(s *linetest.Station, first, end int, patience, span time.Duration) {
	var cells []*image.Cell
	for i := first; i < end; i++ {
		cells = append(cells, s.Cell(fmt.Sprint("d.p", i)))
	}
	for until := time.Now().Add(span); time.Now().Before(until); time.Sleep(time.Millisecond) {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		s.Image.Refresh(ctx, cells...)
		cancel()
	}
}

// The instrument lacks some of its profile's points, and says nothing to them.
func TestQuestionsThatAreIgnoredStayWithinTheirShare(t *testing.T) {
	const span, period = time.Minute, 50 * time.Millisecond
	for class, share := range map[string]float64{"request": 0.25, "slow": 0.1} {
		t.Run(class, func(t *testing.T) {
			text := besideAFastPoint(t, class, period.String())
			synctest.Test(t, func(t *testing.T) {
				s := linetest.Start(t, text, func(s *linetest.Station) {
					for p := 0; p < 12; p += 2 {
						s.Bus("l").Inject(sim.Fault{Kind: sim.LostReply, Match: requestFor(p)})
					}
				})
				good := goodSamples(t, s)
				if class == "request" {
					keepAsking(s, 0, 12, time.Second, span)
				} else {
					time.Sleep(span)
				}
				// The last question may have begun just before the end.
				if got, all := good("d.n"), int(span/period); float64(got) < (1-share)*float64(all)-float64(2*time.Second/period) {
					t.Errorf("the fast point had %d of its %d readings", got, all)
				}
			})
		})
	}
}

func TestReadsOnRequestComeInTurnForClientsOfUnlikePatience(t *testing.T) {
	text := besideAFastPoint(t, "request", "1ms")
	synctest.Test(t, func(t *testing.T) {
		s := linetest.Start(t, text)
		for p := range 12 {
			s.Bus("l").Inject(sim.Fault{Kind: sim.Late, Match: requestFor(p), Duration: 200 * time.Millisecond})
		}
		time.Sleep(time.Second)
		good := goodSamples(t, s)
		var clients sync.WaitGroup
		clients.Go(func() { keepAsking(s, 0, 6, 500*time.Millisecond, 40*time.Second) })
		clients.Go(func() { keepAsking(s, 6, 12, 10*time.Second, 40*time.Second) })
		clients.Wait()
		for p := range 12 { // the share has room for three rounds
			if n := good(fmt.Sprint("d.p", p)); n < 2 {
				t.Errorf("p%d came %d times", p, n)
			}
		}
	})
}
