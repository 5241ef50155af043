package southbound_test

import (
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/status"
	"instrument-bridge/internal/sim"
	"instrument-bridge/internal/sim/rig"
	"instrument-bridge/internal/system/clock"
	"instrument-bridge/southbound"
)

// standStill runs a device "d" until the read of a point has just been sent, and returns when its line and its pulse have stood still for the span.
func standStill(t *testing.T, text, name string, span time.Duration) (*image.Image, *sim.Bus) {
	p := planOf(t, text)
	simulated, err := rig.New(p)
	if err != nil {
		t.Fatal(err)
	}
	img := image.New(p, nil)
	lines := southbound.New(img, slog.New(slog.DiscardHandler), simulated.Open)
	t.Cleanup(simulated.Close)
	t.Cleanup(lines.Close)
	lines.Apply(p)

	var stopped atomic.Bool
	from, woken := time.Now().Add(5*time.Second), make(chan struct{})
	lines.Listen(func(e status.Traffic) {
		if e.Direction == status.Sent && strings.HasSuffix(e.Note, " "+name) && e.Time.After(from) && !stopped.Swap(true) {
			time.Sleep(span)
			woken <- struct{}{}
		}
	})
	for ; !stopped.Load(); time.Sleep(clock.BeatPeriod) {
		img.Pulse().Beat()
	}
	<-woken
	img.Pulse().Beat()
	img.Pulse().Stop()
	return img, simulated.Buses["l"]
}

func TestAStallIsNoPartOfTheTimeThatAReadTakes(t *testing.T) {
	text := ownDevice(t, `protocol = "modbus-rtu"
		point.weight = { holding = 10, type = "int16", poll = "fast" }
		point.hours = { holding = 20, type = "uint16" }`, "port = '/dev/simulated'") + "map.weight = { holding = 0 }\nmap.hours = { holding = 2 }"

	t.Run("so it lengthens no value's life", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			img, bus := standStill(t, text, "weight", time.Minute)
			time.Sleep(300 * time.Millisecond)
			bus.Always(sim.Dead)
			for range 500 {
				time.Sleep(10 * time.Millisecond)
				if got := img.Get(img.Device("d").Cell("weight")); got.Quality == point.Good && time.Since(got.Time) > 2*time.Second {
					t.Fatalf("a value that is %v old is good", time.Since(got.Time))
				}
			}
		})
	})
	t.Run("so no lane has to make up for it", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			img, _ := standStill(t, text, "hours", time.Minute)
			time.Sleep(15 * time.Second)
			if got := img.Get(img.Device("d").Cell("hours")); got.Quality != point.Good || time.Since(got.Time) > 11*time.Second {
				t.Errorf("hours is %v, and %v old", got.Quality, time.Since(got.Time))
			}
		})
	})
}
