package schedule

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"instrument-bridge/internal/meaning"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/wire"
)

// basisPeriod is how often a slow point is read that gives a watched one its
// meaning, such as a unit that the operator can change.
const basisPeriod = 2 * time.Second

// asideRest is for how many times its own cost a read rests on a full line, if it only
// confirms some of what a fast read brings. It then takes less than a tenth of the time.
const asideRest = 10

// A read that fails this often in a row, while its device answers otherwise, is
// one that the instrument does not know.
const (
	failuresToPark      = 3
	failuresToParkIfNew = 2
)

// group is what makes points be polled alike.
type group struct {
	class     point.Class
	poll      time.Duration
	Clears    bool // the read changes the instrument
	slowBasis bool
}

// Task is a read, and when it is to be done.
type Task struct {
	wire.Read
	group
	device *Device

	period time.Duration // as configured; 0 for a read that does not recur
	Lane   Lane
	bases  []*Task // that are read once more for each run of this one

	cost       time.Duration // of one run, predicted at first and then measured
	pace       time.Duration // the period by which it competes within a slower lane
	achievable time.Duration // the period that the line can keep

	ranAt       time.Time // when its last run ended
	due         time.Time // if it recurs or is wanted
	wanted      bool      // to be done once more, even if it does not recur
	advancedTo  time.Time // unless zero, it is to be done once among the fast reads, as if due then
	chargedLane Lane      // whose share that uses

	failures int           // in a row
	pause    time.Duration // not 0 while the instrument will not answer it
	ignored  bool          // not even with a refusal
	worked   bool
	Pushed   bool // its values arrive unasked
	covered  bool // they have come with another task's reply
}

// Parked reports whether the task is put off, as the instrument does not answer it.
func (t *Task) Parked() bool { return t.pause > 0 }

// Ignored reports whether the task is parked, and would cost a timeout.
func (t *Task) Ignored() bool { return t.Parked() && t.ignored }

// polled reports whether the task is done without a client's asking.
func (t *Task) polled() bool { return !t.Clears && (t.period > 0 || t.class == point.Once) }

// mayRun reports whether the task can be brought forward. A stream comes at its own pace.
func (t *Task) mayRun() bool { return !t.Clears && !t.Parked() && t.Every == 0 }

// classify sets how often and how urgently the task is done.
func (t *Task) classify(watched bool, now time.Time) {
	before := t.period
	switch {
	case t.Unasked:
		t.period = 0
	case t.poll > 0:
		t.period, watched = t.poll, true
	case t.Clears || t.class == point.Once || t.class == point.OnRequest && !watched:
		t.period = 0
	case t.class == point.Fast:
		t.period = t.device.plan.Poll
	case t.slowBasis && watched:
		t.period = min(t.device.plan.SlowPoll, basisPeriod)
	default:
		t.period = t.device.plan.SlowPoll
	}
	switch {
	case !watched:
		t.Lane = Unwatched
	case t.isFast():
		t.Lane = Fast
	default:
		t.Lane = Watched
	}
	if t.period > 0 && (before == 0 || t.period < before && !t.Parked()) {
		t.due = now
	}
}

func (t *Task) isFast() bool {
	return t.period > 0 && (t.class == point.Fast || t.poll > 0 && t.poll < t.device.plan.SlowPoll)
}

// Life is how long a value of the task stays good; 0 for as long as the device
// answers. A value that arrives unasked comes no more often than each push.
func (t *Task) Life() time.Duration {
	timing, period := &t.device.plan.Timing, max(t.achievable, t.period)
	if t.Pushed {
		period = max(period, t.device.driver.Traits().Push)
	}
	switch {
	case t.Every > 0:
		return cmp.Or(timing.StaleAfter, 3*t.Every+timing.Timeout)
	case t.period == 0 && t.class == point.Once:
		return 0
	case t.period == 0:
		return 3*timing.SlowPoll + timing.Timeout
	case timing.StaleAfter > 0 && t.class == point.Fast:
		return timing.StaleAfter
	}
	return 3*period + timing.Timeout
}

// Want has the task done soon, in its lane.
func (t *Task) Want(now time.Time) {
	if !t.mayRun() {
		return
	}
	if t.period == 0 && !t.wanted || t.due.After(now) {
		t.due = now
	}
	t.wanted = true
}

// Hurry has the task done next, unless the instrument keeps refusing it.
func (t *Task) Hurry() { t.Advance(time.Time{}, Fast) }

// Advance has the task done like a fast read that was due just before at. The
// time that it takes counts against the share of chargedLane.
func (t *Task) Advance(at time.Time, chargedLane Lane) {
	if at = at.Add(-1); t.mayRun() && (t.advancedTo.IsZero() || at.Before(t.advancedTo)) {
		t.advancedTo, t.chargedLane = at, chargedLane
	}
}

// Outdate has the task done again if it is polled at all, however long it has
// been failing: the instrument's state has changed.
func (t *Task) Outdate(now time.Time) {
	if t.polled() {
		t.failures, t.pause = 0, 0
		if t.Want(now); t.Lane != Unwatched {
			t.Advance(now, t.Lane)
		}
	}
}

// Supply schedules a read without which a point gets no new value, as urgently as
// that point is wanted. turn is the one that showed the need, if any.
func (d *Device) Supply(need meaning.Need, attended bool, turn *Turn, now time.Time) {
	needed, owner := d.Task(need.Point), d.Task(need.For)
	if needed == nil || owner == nil {
		return
	}
	ownerIsDue := owner.Lane == Fast && !owner.due.After(now)
	switch {
	case need.Aside && ownerIsDue && now.Sub(needed.ranAt) < min(asideRest*needed.cost, owner.Life()/3):
		// The owner's next run shows the need again, well before a value goes stale.
	case need.Again:
		if attended || owner.Lane != Fast {
			needed.Outdate(now)
		}
	case attended && ownerIsDue:
		needed.Advance(owner.due, Fast) // ahead of the owner's next run, whose number would displace the one that waits
	case attended:
		needed.Advance(now, owner.Lane)
	case turn != nil && turn.Task == owner && owner.Lane != Fast:
		needed.Advance(now, turn.Lane)
	default:
		needed.Want(now)
	}
}

// Ran sets the next turn after a run. The beat is kept where the line has room;
// turns that were missed are not made up for.
func (t *Task) Ran(started, now time.Time) {
	if t.due.After(started) || t.Lane != Fast {
		t.due = started
	}
	t.due = latest(t.due.Add(t.period), now)
	t.wanted, t.advancedTo, t.covered, t.ranAt = false, time.Time{}, false, now
}

// Answered notes a run that brought values, and its time on the line. It has asked nothing if they arrive unasked.
func (t *Task) Answered(asked bool, took time.Duration) {
	if t.Pushed = !asked; asked {
		t.cost += (took - t.cost) / 4
	}
	t.failures, t.pause, t.worked = 0, 0, true
}

// Failed notes a run without a usable reply from a device that answers otherwise,
// and parks the task if that keeps happening. answered says that there was a reply.
func (t *Task) Failed(answered bool, now time.Time) {
	if t.failures++; t.failures >= failuresToPark || t.failures >= failuresToParkIfNew && !t.worked {
		t.park(answered, now)
	}
}

// Refused parks the task. known says that the instrument knows the question, and minds only its state.
func (t *Task) Refused(known bool, now time.Time) {
	t.failures, t.worked = 0, t.worked || known
	t.park(true, now)
}

// park puts off a read that the instrument refuses or ignores, for longer each
// time, so that it costs the other points nothing. A measurement comes back
// soon, as its refusal tends to be a passing state of the instrument.
func (t *Task) park(answered bool, now time.Time) {
	first, longest := 30*time.Second, 10*time.Minute
	switch {
	case t.isFast() && t.worked:
		first, longest = time.Second, 4*time.Second
	case t.isFast() && answered, t.worked:
		first, longest = 5*time.Second, time.Minute
	}
	t.pause = max(min(max(2*t.pause, first), longest), t.period)
	t.due, t.advancedTo, t.ignored = now.Add(t.pause), time.Time{}, !answered
	t.wanted = t.class == point.Once && !t.Clears
}

// isIn reports whether the sets have all of the task's points.
func (t *Task) isIn(sets []wire.Set) bool {
	return !slices.ContainsFunc(t.Points, func(p *point.Point) bool {
		return !slices.ContainsFunc(sets, func(s wire.Set) bool { return s.Point.Name == p.Name })
	})
}

// String names the first of the task's points.
func (t *Task) String() string {
	const most = 4
	var names []string
	for _, p := range t.Points[:min(len(t.Points), most)] {
		names = append(names, p.Name)
	}
	if len(t.Points) > most {
		names = append(names, "…")
	}
	return strings.Join(names, ", ")
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
