package schedule

import (
	"fmt"
	"math"
	"testing"
	"time"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/wire"
)

const exchangeTime = 20 * time.Millisecond

// oneByOne is a driver that needs an exchange for each point.
type oneByOne struct{ wire.Driver }

func (oneByOne) Reads(points []*point.Point) (reads []wire.Read) {
	for _, p := range points {
		reads = append(reads, wire.Read{Points: []*point.Point{p}})
	}
	return reads
}

// bench is a line on which each exchange takes the same time.
type bench struct {
	Schedule
	device  *Device
	now     time.Time
	request *Task // a client asks for it without pause
	runs    map[*Task]int
	ran     map[*Task]time.Time
	longest map[*Task]time.Duration // between two runs
	spent   [lanes]time.Duration
}

// newBench has so many mapped fast, mapped slow and unmapped slow points, and one on request.
func newBench(poll time.Duration, fast, watched, unwatched int) *bench {
	planned := &plan.Device{Timing: plan.Timing{Poll: poll, SlowPoll: 2 * time.Second, Timeout: 100 * time.Millisecond},
		Line: &plan.Line{LineSettings: plan.LineSettings{Serial: plan.Serial{Baud: 9600, DataBits: 8, StopBits: 1}}}}
	add := func(n int, class point.Class, mapped bool) {
		for range n {
			i := len(planned.Points)
			planned.Points = append(planned.Points, &point.Point{Name: fmt.Sprint("p", i), Index: i, Class: class, Mapped: mapped})
		}
	}
	add(fast, point.Fast, true)
	add(watched, point.Slow, true)
	add(unwatched, point.Slow, false)
	add(1, point.OnRequest, false)
	b := &bench{now: time.Unix(1e9, 0), device: NewDevice(planned, oneByOne{}, exchangeTime-turnaround),
		runs: map[*Task]int{}, ran: map[*Task]time.Time{}, longest: map[*Task]time.Duration{}}
	b.device.Readable, b.device.AnsweredAt = true, b.now.Add(time.Hour) // so that it needs no ping
	b.device.Watch(func(p *point.Point) bool { return p.Mapped }, b.now)
	b.SetDevices([]*Device{b.device})
	return b
}

func (b *bench) step() *Task {
	turn, wake, ok := b.Pick(b.request, b.now)
	if !ok {
		b.now = wake
		return nil
	}
	t, started := turn.Task, b.now
	b.now = b.now.Add(exchangeTime)
	if b.runs[t]++; b.runs[t] > 1 {
		b.longest[t] = max(b.longest[t], b.now.Sub(b.ran[t]))
	}
	b.ran[t] = b.now
	b.spent[turn.Lane] += exchangeTime
	t.Ran(started, b.now)
	t.Answered(true, exchangeTime)
	b.Spent(turn, started, b.now)
	return t
}

func (b *bench) run(d time.Duration) {
	for end := b.now.Add(d); b.now.Before(end); {
		b.step()
	}
}

func TestSharesOfAFullLine(t *testing.T) {
	for _, poll := range []time.Duration{time.Millisecond, 22 * time.Millisecond, 30 * time.Millisecond} {
		b := newBench(poll, 1, 0, 100)
		b.run(time.Minute)
		if got := b.spent[Unwatched].Minutes(); got > 0.1 || got < 0.05 {
			t.Errorf("poll %s: points that nobody looks at take %.2f of the line", poll, got)
		}
		alone := b.spent[Fast]
		b.spent, b.request = [lanes]time.Duration{}, b.device.byPoint[len(b.device.byPoint)-1]
		b.run(time.Minute)
		if kept := float64(b.spent[Fast]) / float64(alone); kept < 0.75 || b.spent[Requests].Minutes() < 0.15 {
			t.Errorf("poll %s: beside requests for %s, the fast point keeps %.2f of its reads", poll, b.spent[Requests], kept)
		}
	}
}

func TestALineWithRoomKeepsEveryPeriod(t *testing.T) {
	b := newBench(100*time.Millisecond, 2, 5, 35)
	b.run(100 * time.Second)
	for _, task := range b.device.tasks {
		if want := 100 / task.period.Seconds(); task.period > 0 && math.Abs(float64(b.runs[task])-want) > 1 {
			t.Errorf("%s ran %d times, want %.0f", task, b.runs[task], want)
		}
	}
}

// A value must outlive the wait for its next read, and not by much.
func TestLivesFitThePeriodsThatAreKept(t *testing.T) {
	for _, poll := range []time.Duration{time.Millisecond, 25 * time.Millisecond, 45 * time.Millisecond, 100 * time.Millisecond, time.Second} {
		for _, n := range [][3]int{{1, 0, 60}, {1, 4, 60}, {4, 80, 60}, {2, 20, 0}, {0, 120, 10}, {30, 5, 5}} {
			for _, requests := range []bool{false, true} {
				b := newBench(poll, n[0], n[1], n[2])
				if requests {
					b.request = b.device.byPoint[len(b.device.byPoint)-1]
				}
				b.run(45 * time.Second)
				for _, task := range b.device.tasks {
					life, longest := task.Life(), b.longest[task]
					if task.period > 0 && (b.runs[task] < 2 || longest >= life || life > 8*longest+task.device.plan.Timeout) {
						t.Errorf("poll %s, points %v, requests %t: %s lives %s, and ran %d times, up to %s apart", poll, n, requests, task, life, b.runs[task], longest)
						break
					}
				}
			}
		}
	}
}

func TestAParkedReadComesBackAtOnceWhenOutdated(t *testing.T) {
	b := newBench(time.Millisecond, 1, 1, 0)
	parked := b.device.byPoint[1]
	b.run(time.Second)
	parked.Refused(true, b.now)
	parked.Hurry()
	runs := b.runs[parked]
	if b.run(3 * time.Second); b.runs[parked] != runs {
		t.Fatal("a parked read was done")
	}
	if parked.Outdate(b.now); b.step() != parked {
		t.Error("it was not the next")
	}
}

func TestAReadThatAnotherCoversIsNotDone(t *testing.T) {
	for _, poll := range []time.Duration{time.Millisecond, 100 * time.Millisecond} {
		b := newBench(poll, 2, 0, 0)
		carrier, rider := b.device.byPoint[0], b.device.byPoint[1]
		for range 100 {
			if b.step() == carrier {
				b.device.Cover(carrier, []wire.Set{{Point: carrier.Points[0]}, {Point: rider.Points[0]}}, b.now.Add(-exchangeTime), b.now)
			}
		}
		if b.runs[rider] > 0 || b.runs[carrier] < 50 {
			t.Errorf("poll %s: the carrier ran %d times, and the rider %d", poll, b.runs[carrier], b.runs[rider])
		}
	}
}
