// Package schedule decides what a line reads next and when it tries a silent device
// again, and predicts what the line can carry. It does no I/O and has no clock.
//
// Each read is in a lane. A lane goes when those above it have nothing to do.
// On a full line it goes ahead of them for its share of the time, and no more.
package schedule

import "time"

// Lane is a priority.
type Lane uint8

// The lanes, from the highest.
const (
	Fast      Lane = iota // fast points that are mapped or subscribed, by their due times
	Watched               // the other points that are mapped or subscribed
	Unwatched             // the points that nobody looks at
	Requests              // what a client asks for: within its share at once, and beyond it last, as the demand has no bound
	lanes
)

// shares is how much of a full line each lane may take. They lie a little below
// a quarter and a tenth, since an exchange cannot be cut short.
var shares = [lanes]float64{Fast: 1, Watched: 0.25, Unwatched: 0.08, Requests: 0.2}

const (
	// replanPeriod is how often the achievable periods follow the measured costs.
	replanPeriod = time.Second
	// mostDebt is for how many exchanges in a row a lane has to make up.
	mostDebt = 4
	// mostToFinish is for how many turns in a row the fast lane may keep the line to confirm
	// a reading. Among several devices, one always awaits that.
	mostToFinish = 8
)

// Schedule is that of one line. The zero Schedule has no devices.
type Schedule struct {
	LongestTimeout time.Duration // of the devices

	devices   []*Device
	plannedAt time.Time
	forecast

	turnAt     [lanes]time.Time // from when a lane may go ahead of those above it
	gapsAt     [lanes]time.Time // from when it may use the gaps, after a turn that did not fit into one
	lastWanted [lanes]bool
	fastInARow int       // turns since a slower lane had one
	delayedAt  time.Time // when a turn ended that took longer than a round, as one without an answer does
}

// Turn is what the line is to do next.
type Turn struct {
	Device    *Device
	Task      *Task // nil for contact with the device
	Lane      Lane  // whose share it uses
	Requested bool  // it is the read that a client waits for
	wanted    bool  // it is out of its task's own turn
}

// SetDevices replaces the devices.
func (s *Schedule) SetDevices(devices []*Device) {
	s.devices, s.LongestTimeout = devices, 0
	for _, d := range devices {
		s.LongestTimeout = max(s.LongestTimeout, d.plan.Timeout)
	}
	s.Replan()
}

// Replan says that the load has changed: a device has come or gone, or what clients watch.
func (s *Schedule) Replan() { s.plannedAt = time.Time{} }

// candidate is the best turn of a lane.
type candidate struct {
	Turn
	due                time.Time
	urgency            float64
	inTurn             bool
	awaitsConfirmation bool // a fast reading waits for the read that confirms it
}

// Pick returns what is to be done now; or false, and when to ask again. request
// is the read that a client waits for, or nil.
func (s *Schedule) Pick(request *Task, now time.Time) (next Turn, wake time.Time, ok bool) {
	if now.Sub(s.plannedAt) >= replanPeriod {
		s.plannedAt, s.forecast = now, share(s.devices)
	}
	best, wake := s.candidates(now)
	if request != nil {
		best[Requests].Turn = Turn{Device: request.device, Task: request, Lane: Requests, Requested: true}
	}
	fast := best[Fast]
	fastIsDue := fast.Device != nil && !fast.due.After(now)
	// A lane finishes what it has begun, and after a long wait the fast reads go first.
	finishing := fast.Lane != Fast || fast.awaitsConfirmation && s.fastInARow < mostToFinish
	catchingUp := now.Sub(s.delayedAt) < 2*s.Round
	if fastIsDue && (finishing || catchingUp) {
		return fast.Turn, now, true
	}
	for lane := Requests; lane > Fast; lane-- {
		// A read that has only just become due waits a round, in which it may find a gap.
		if c := best[lane]; c.Task != nil && !now.Before(s.turnAt[lane]) && now.Sub(c.due) >= s.Round {
			return c.Turn, now, true
		}
	}
	if fastIsDue {
		return fast.Turn, now, true
	}
	for lane := Watched; lane < lanes; lane++ {
		c, at := best[lane], s.turnAt[lane]
		if c.Task != nil && c.Task.cost <= s.slack && s.gapsAt[lane].Before(at) {
			at = s.gapsAt[lane]
		}
		switch {
		case c.Task == nil:
		case !now.Before(at):
			return c.Turn, now, true
		case at.Before(wake):
			wake = at
		}
	}
	return Turn{}, wake, false
}

// candidates finds the fast read that is due first, and in each slower lane the most
// urgent of those that are due. wake is when the next of all becomes due.
func (s *Schedule) candidates(now time.Time) (best [lanes]candidate, wake time.Time) {
	wake = now.Add(time.Hour)
	best[Fast].due = wake
	offerFast := func(turn Turn, due time.Time) {
		if due.Before(best[Fast].due) {
			best[Fast] = candidate{Turn: turn, due: due, awaitsConfirmation: best[Fast].awaitsConfirmation}
		}
	}
	for _, d := range s.devices {
		if !d.Disabled {
			offerFast(Turn{Device: d}, d.contactAt())
		}
		if !d.Readable {
			continue
		}
		for _, t := range d.tasks {
			if !t.advancedTo.IsZero() {
				offerFast(Turn{Device: d, Task: t, Lane: t.chargedLane, wanted: s.lastWanted[t.chargedLane]}, t.advancedTo)
				best[Fast].awaitsConfirmation = best[Fast].awaitsConfirmation || t.chargedLane == Fast
			}
			switch {
			case t.period == 0 && !t.wanted:
			case t.Lane == Fast && t.Ignored(): // the others renew their values between two timeouts
				offerFast(Turn{Device: d, Task: t}, latest(t.due, s.delayedAt))
			case t.Lane == Fast:
				offerFast(Turn{Device: d, Task: t}, t.due)
			case t.due.After(now):
				if t.due.Before(wake) {
					wake = t.due
				}
			default:
				// Reads that are wanted out of turn, as after a reconnect, alternate with the rest.
				c := candidate{Turn{Device: d, Task: t, Lane: t.Lane, wanted: t.wanted}, t.due, t.urgency(now), t.wanted != s.lastWanted[t.Lane], false}
				if b := &best[t.Lane]; b.Task == nil || c.inTurn && !b.inTurn || c.inTurn == b.inTurn && c.urgency > b.urgency {
					*b = c
				}
			}
		}
	}
	if best[Fast].due.Before(wake) {
		wake = best[Fast].due
	}
	return best, wake
}

// urgency is how many of its periods a task has waited, so that an overload stretches all alike.
// Those that are wanted out of turn go oldest first, or a fast one that is wanted
// again and again would keep the others waiting for good.
func (t *Task) urgency(now time.Time) float64 {
	period := max(t.period, t.pace)
	if period == 0 || t.wanted {
		period = t.device.plan.SlowPoll
	}
	return float64(now.Sub(t.due)) / float64(period)
}

// Spent counts the time that a turn took against its lane's share.
func (s *Schedule) Spent(turn Turn, started, now time.Time) {
	d, lane, took := turn.Device, turn.Lane, now.Sub(started)
	s.lastWanted[lane] = turn.wanted
	// If the device was there all along, the question that it left unanswered pays for getting back in step.
	if turn.Task == nil && d.Failures == 0 {
		lane = d.unansweredIn
	}
	if d.unansweredIn = Fast; d.Failures > 0 {
		d.unansweredIn = turn.Lane
	}
	if s.fastInARow++; lane != Fast {
		s.fastInARow = 0
	}
	if lane != Fast && took > s.Round {
		s.delayedAt = now
	}
	if took > s.slack {
		s.gapsAt[lane] = latest(s.gapsAt[lane], started).Add(time.Duration(float64(took-s.slack) / shares[lane]))
	}
	owed := time.Duration(float64(took) / shares[lane])
	if at := latest(s.turnAt[lane], started).Add(owed); at.Sub(now) <= mostDebt*owed {
		s.turnAt[lane] = at
	}
}
