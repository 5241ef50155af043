package search

import (
	"math"
	"time"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/writes"
)

const (
	ms = time.Millisecond

	writeTimeout = 1500 * ms
	settle       = time.Second
	resendPeriod = 30 * time.Second
	watchdogTime = 2 * time.Second

	lag     = 800 * ms // how long a lagging instrument shows the old value
	busyFor = 250 * ms // how long a busy one refuses reads after a write
	limit   = 30       // the most that a clamping one takes
	highest = 50       // the most that the profile allows
)

// A tag is a point of the model plant. All but the last belong to the pump.
type tag int

const (
	start tag = iota
	stop
	reset    // a command that is neither start nor stop
	speed    // a setting with verify
	trim     // a setting without
	offset   // a setting that cannot be read
	zero     // a setting that the instrument changes itself
	flags    // a setting whose bits are written one by one
	display  // a setting with resend = "always"
	lease    // a setting with a period as its resend
	pressure // a setting in the unit that the panel shows
	unit
	running
	remote
	fanStart // the start of another device on the line, which always obeys
	tags
)

func (t tag) String() string {
	return [...]string{"start", "stop", "reset", "speed", "trim", "offset", "zero", "flags", "display", "lease",
		"pressure", "unit", "running", "remote", "run"}[t]
}

func (t tag) isCommand() bool  { return t <= reset || t == fanStart }
func (t tag) isReadable() bool { return !t.isCommand() && t != offset }
func (t tag) isLockable() bool { return t == start || t == speed }

func (t tag) device() string {
	if t == fanStart {
		return "fan"
	}
	return "pump"
}

// The units of pressure, and how many of each make one of the clients'.
var (
	unitNames   = [...]string{"mbar", "Pa"}
	unitFactors = [...]float64{1, 100}
)

// A profile is one way to describe the pump.
type profile struct {
	proved bool // start requires remote, and start and stop expect running to follow
	signed bool // instead, running only shows that a stop is undone, and reset expects remote
	locked bool // start and speed are locked
}

// configure returns a plan for the points. Like a reload, it makes each anew.
func (f profile) configure(used []tag) []writes.Config {
	configs := []writes.Config{{Name: "pump", WriteTimeout: writeTimeout}}
	for _, t := range used {
		if t == fanStart {
			configs = append(configs, writes.Config{Name: "fan", WriteTimeout: writeTimeout, Points: []*point.Point{f.describe(t)}})
			continue
		}
		p := f.describe(t)
		p.Index = len(configs[0].Points)
		configs[0].Points = append(configs[0].Points, p)
		if t == stop {
			configs[0].Watchdog = &plan.Watchdog{Timeout: watchdogTime, Command: p}
		}
	}
	return configs
}

func (f profile) describe(t tag) *point.Point {
	p := &point.Point{Name: t.String(), Type: point.Float64, Access: point.ReadWrite, Max: highest, Resolution: 1}
	p.Settle, p.Verify, p.Locked = settle, t != trim, f.locked && t.isLockable()
	is := func(t tag, v bool) []point.Condition {
		return []point.Condition{{Point: profile{}.describe(t), Values: []point.Value{point.OfBool(v)}}}
	}
	switch t {
	case start, stop, reset, fanStart:
		p.Type, p.Access, p.Resolution, p.Repeatable = point.Bool, point.Command, 0, t == stop
	case running, remote:
		p.Type, p.Access, p.Resolution = point.Bool, point.ReadOnly, 0
	case unit:
		p.Type, p.Access, p.Resolution = point.Uint16, point.ReadOnly, 0
		p.Enum = []point.Choice{{Number: 0, Name: unitNames[0]}, {Number: 1, Name: unitNames[1]}}
	case zero:
		p.Type, p.Resolution, p.ChangesItself = point.Bool, 0, true
	case flags:
		p.Type, p.Resolution = point.Uint16, 0
	case offset:
		p.Access = point.WriteOnly
	case display:
		p.Resend = point.ResendAlways
	case lease:
		p.Resend = resendPeriod
	case pressure:
		p.UnitFrom, p.Max = unit.String(), highest*unitFactors[1]
	}
	if t == reset || t == trim {
		p.Affects = []string{"*"}
	}
	switch {
	case f.proved && t == start:
		p.Requires, p.Expect = is(remote, true), is(running, true)
	case f.proved && t == stop:
		p.Expect = is(running, false)
	case f.signed && t == stop:
		p.UndoneWhen = is(running, true)
	case f.signed && t == reset:
		p.Expect = is(remote, true)
	}
	return p
}

// A mood is how the pump treats what it is sent.
type mood int

const (
	obeys mood = iota
	lags
	isBusy
	clamps
	refuses
	ignores
	hidesValues
	isAbsent
)

func (m mood) String() string {
	return [...]string{"obeys", "shows what it is sent only after 0.8 s", "refuses reads for 0.25 s after a write",
		"limits settings to 30", "refuses writes", "acknowledges writes and ignores them", "refuses reads", "is absent"}[m]
}

// An instrument is the truth, of which the bridge sees only replies.
type instrument struct {
	mood       mood
	losesReply bool // to the next write
	missesRead bool // the next

	holds     [tags]float64 // pressure in the clients' unit
	shows     [tags]float64 // what is read in its place before showsTill
	showsTill [tags]time.Duration
	busyTill  time.Duration
}

func newInstrument() instrument {
	var in instrument
	for _, t := range []tag{speed, trim, display, lease, pressure} {
		in.holds[t] = 5
	}
	in.holds[remote] = 1
	return in
}

// isWilling reports whether a write to it has to succeed.
func (in *instrument) isWilling() bool {
	return in.mood <= isBusy && !in.losesReply && !in.missesRead && in.holds[remote] == 1
}

func (in *instrument) factor(t tag) float64 {
	if t == pressure {
		return unitFactors[int(in.holds[unit])]
	}
	return 1
}

// read returns what the instrument shows, in the clients' unit.
func (in *instrument) read(now time.Duration, t tag) (v float64, ok bool) {
	switch {
	case in.mood == hidesValues || now < in.busyTill:
		return 0, false
	case now < in.showsTill[t]:
		return in.shows[t], true
	}
	return in.holds[t], true
}

// write returns the verdict that a driver would give, and whether the instrument obeyed.
func (in *instrument) write(now time.Duration, t tag, v float64, f profile) (verdict writes.Outcome, obeyed bool) {
	unconfirmed := writes.Outcome{Result: point.Unanswered, Reason: "sent, but not confirmed", Spent: true}
	verdict = writes.Outcome{Spent: true}
	if t == fanStart {
		return verdict, true
	}
	target, value := t, math.Floor(v)/in.factor(t) // it cuts digits off
	switch t {
	case start:
		target, value = running, 1
	case stop:
		target, value = running, 0
	}
	// Where nothing can be read, the acknowledgement is all that there is to go by.
	canBeFoundOut := t.isReadable() || f.proved && target == running
	switch {
	case in.mood == isAbsent:
		return unconfirmed, false
	case in.mood == refuses:
		verdict = writes.Outcome{Result: point.Refused, Code: 7, Reason: "the instrument refuses"}
	case in.mood == ignores && canBeFoundOut:
		obeyed = t.isCommand() && in.holds[target] == value
	default:
		if in.mood == clamps && canBeFoundOut {
			value = min(value, limit)
		}
		if shown, ok := in.read(now, target); ok && in.mood == lags && (canBeFoundOut || f.signed && t == stop) && in.holds[target] != value {
			in.shows[target], in.showsTill[target] = shown, now+lag
		}
		if in.mood == isBusy {
			in.busyTill = now + busyFor
		}
		in.holds[target], obeyed = value, true
	}
	if in.losesReply {
		// A command whose effect is there already cannot be told from one that was carried out.
		obeyed = obeyed || t.isCommand() && canBeFoundOut && in.holds[target] == value
		in.losesReply, verdict = false, unconfirmed
	}
	return verdict, obeyed
}
