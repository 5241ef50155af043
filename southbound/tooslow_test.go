package southbound_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/sim"
	"instrument-bridge/internal/sim/linetest"
)

// laggard takes up one request after the other, and needs some time for each.
type laggard struct {
	sim.Instrument
	needs   func() time.Duration
	replies [][]byte
	doneAt  time.Time // with the first of them
}

func (l *laggard) Receive(b byte) sim.Output { return l.hold(l.Instrument.Receive(b)) }

func (l *laggard) Tick(silence time.Duration) sim.Output {
	out := l.hold(l.Instrument.Tick(silence))
	if len(l.replies) > 0 && !time.Now().Before(l.doneAt) {
		out.Reply, l.replies, l.doneAt = l.replies[0], l.replies[1:], time.Now().Add(l.needs())
	}
	return out
}

func (l *laggard) hold(out sim.Output) sim.Output {
	if out.Reply != nil {
		if l.replies = append(l.replies, out.Reply); len(l.replies) == 1 {
			l.doneAt = time.Now().Add(l.needs())
		}
	}
	out.Reply = nil
	return out
}

// The timeout of 1 s is too short for all replies, or for every other one.
func TestAnInstrumentThatIsTooSlowGivesNoWrongValue(t *testing.T) {
	const (
		modbus = `protocol = "modbus-rtu"
			point.n1 = { holding = 10, type = "uint16", poll = "fast" }
			point.n2 = { holding = 20, type = "uint16", poll = "fast" }
			`
		readings = `point.n1 = { read = "A -> {value:d}", poll = "fast" }
			point.n2 = { read = "B -> {value:d}", poll = "fast" }
			`
	)
	for name, profile := range map[string]string{
		"reads that look alike":      modbus,
		"a read of another length":   modbus + `point.long = { holding = 30, type = "uint32" }`,
		"a template":                 controller + readings,
		"a template that identifies": controller + readings + `identify = "ID -> ACME"`,
	} {
		for _, ms := range [][2]int{{1010, 1010}, {1500, 1500}, {1900, 1900}, {3500, 3500}, {500, 1500}} {
			t.Run(fmt.Sprint(name, ms), func(t *testing.T) {
				text := ownDevice(t, profile, "port = '/dev/simulated'")
				synctest.Test(t, func(t *testing.T) { runTooSlow(t, text, ms[0], ms[1], *seed) })
			})
		}
	}
}

// The questions pile up in the instrument, beyond the number that a driver keeps count of.
func TestRepliesScatteredAroundTheTimeoutGiveNoWrongValue(t *testing.T) {
	text := ownDevice(t, `protocol = "scpi"
		point.n1 = { command = "A?", type = "uint16", poll = "fast" }
		point.n2 = { command = "B?", type = "uint16", poll = "fast" }`, "port = '/dev/simulated'")
	for trial := range uint64(12) {
		synctest.Test(t, func(t *testing.T) { runTooSlow(t, text, 0, 2200, *seed+trial) })
	}
}

func runTooSlow(t *testing.T, text string, leastMs, mostMs int, seed uint64) {
	random, end := rand.New(rand.NewPCG(seed, 0)), time.Now().Add(time.Minute)
	s := linetest.Start(t, text, func(s *linetest.Station) {
		s.Set("d.n1", "1")
		s.Set("d.n2", "2")
		s.Bus("l").Close()
		s.Rig.Buses["l"] = sim.NewBus(s.Plan.Lines[0].Serial, &laggard{Instrument: s.Rig.Instruments["d"], needs: func() time.Duration {
			if left := time.Until(end); left < 0 || left > 59*time.Second {
				return 0
			}
			return time.Duration(leastMs+random.IntN(mostMs-leastMs+1)) * time.Millisecond
		}})
	})
	n1, n2 := s.Cell("d.n1"), s.Cell("d.n2")
	defer s.Image.Watch(func(changes []image.Change) {
		for _, c := range changes {
			if c.Quality == point.Good && (c.Cell == n1 && c.Value.Int() != 1 || c.Cell == n2 && c.Value.Int() != 2) {
				t.Errorf("%s is %v and good", c.Cell.Name(), c.Value)
			}
		}
	})()
	time.Sleep(time.Until(end))
	s.Until(func() bool { return s.Get("d.n1").Time.After(end) && s.Get("d.n1").Quality == point.Good })
}
