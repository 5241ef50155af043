package schedule

import (
	"cmp"
	"slices"
	"time"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/wire"
)

// turnaround is what an instrument is assumed to need before it replies,
// until the real time has been measured.
const turnaround = 5 * time.Millisecond

// Device is the reads of one instrument, and the link to it.
type Device struct {
	// The line keeps these current.
	Disabled     bool
	NeedsContact bool // it has to be connected, or got back in step
	Readable     bool

	Link
	plan          *plan.Device
	driver        wire.Driver
	tasks         []*Task
	byPoint       []*Task      // by the index of the point
	transient     *point.Point // the last that was given to SetTransient
	transientTask *Task

	unansweredIn Lane // that of its last turn, if that failed
}

// NewDevice asks a driver for the reads that cover all of a device's points. gap
// is the silence before each request.
func NewDevice(planned *plan.Device, driver wire.Driver, gap time.Duration) *Device {
	bases, polls := map[string]bool{}, map[string]time.Duration{}
	for _, p := range planned.Points {
		for _, name := range p.DependsOn() {
			bases[name] = true
		}
		if name := cmp.Or(p.SameAs, p.Name); p.Poll > 0 {
			polls[name] = min(p.Poll, cmp.Or(polls[name], p.Poll))
		}
	}
	var order []group
	members := map[group][]*point.Point{}
	for _, p := range planned.Points {
		if !p.OnWire() || !p.Access.Readable() {
			continue
		}
		g := group{p.Class, polls[p.Name], p.SideEffect, bases[p.Name] && p.Class != point.Fast}
		if members[g] == nil {
			order = append(order, g)
		}
		members[g] = append(members[g], p)
	}
	d := &Device{plan: planned, driver: driver, byPoint: make([]*Task, len(planned.Points))}
	for _, g := range order {
		for _, read := range d.readsOf(members[g]) {
			t := &Task{Read: read, group: g, device: d, Lane: Unwatched, cost: gap + turnaround + time.Duration(read.Bytes)*planned.Line.CharTime()}
			d.tasks = append(d.tasks, t)
			for _, p := range read.Points {
				d.byPoint[p.Index] = t
			}
		}
	}
	for i, p := range planned.Points {
		if p.SameAs != "" {
			d.byPoint[i] = d.byPoint[planned.Point(p.SameAs).Index]
		}
	}
	return d
}

// readsOf groups points that are polled alike. The mapped fast ones get reads of their
// own if the others' bytes would take more than their share of the poll period.
func (d *Device) readsOf(points []*point.Point) []wire.Read {
	together := d.driver.Reads(points)
	if points[0].Class != point.Fast {
		return together
	}
	var needed []string
	for _, p := range d.plan.Points {
		if p.Mapped {
			needed = append(append(needed, p.Name, p.SameAs), p.DependsOn()...)
		}
	}
	isNeeded := func(p *point.Point) bool { return slices.Contains(needed, p.Name) }
	others := slices.DeleteFunc(slices.Clone(points), isNeeded)
	if len(others) == 0 || len(others) == len(points) {
		return together
	}
	apart := d.driver.Reads(slices.DeleteFunc(slices.Clone(points), func(p *point.Point) bool { return !isNeeded(p) }))
	bytes := func(reads []wire.Read) (sum int) {
		for _, r := range reads {
			if slices.ContainsFunc(r.Points, isNeeded) {
				sum += r.Bytes
			}
		}
		return sum
	}
	saved := time.Duration(bytes(together)-bytes(apart)) * d.plan.Line.CharTime()
	if float64(saved) <= shares[Unwatched]*float64(cmp.Or(points[0].Poll, d.plan.Poll)) {
		return together
	}
	return append(apart, d.driver.Reads(others)...)
}

// SetTransient makes the task for a point that is not in the plan, and is read on request only. It replaces the last such one.
func (d *Device) SetTransient(p *point.Point) {
	if d.transient, d.transientTask = p, nil; p.Access.Readable() {
		for _, read := range d.driver.Reads([]*point.Point{p}) {
			d.transientTask = &Task{Read: read, group: group{class: point.OnRequest, Clears: p.SideEffect}, device: d, Lane: Unwatched}
		}
	}
}

// Task is the read that brings a point of the device or of its profile, or its transient one; nil if there is none.
func (d *Device) Task(p *point.Point) *Task {
	if p == d.transient {
		return d.transientTask
	}
	if p.Index >= len(d.byPoint) || d.plan.Points[p.Index].Name != p.Name {
		if p = d.plan.Point(p.Name); p == nil {
			return nil
		}
	}
	return d.byPoint[p.Index]
}

// Watch sorts the reads into lanes, by the points that clients need.
func (d *Device) Watch(needed func(*point.Point) bool, now time.Time) {
	for _, t := range d.tasks {
		t.classify(slices.ContainsFunc(t.Points, needed), now)
		t.bases = nil
	}
	for i, p := range d.plan.Points {
		t := d.byPoint[i]
		if t == nil || !needed(p) {
			continue
		}
		for _, name := range p.DependsOn() {
			basis := d.Task(d.plan.Point(name))
			extra := basis != nil && basis != t && (basis.Lane != Fast || t.Lane != Fast) && (name != p.UnitFrom || !t.NamesUnit)
			if extra && !slices.Contains(t.bases, basis) {
				t.bases = append(t.bases, basis)
			}
		}
	}
}

// Cover lets a run of one task stand for those others whose points it has brought too.
func (d *Device) Cover(ran *Task, sets []wire.Set, started, now time.Time) {
	var last *Task
	for _, s := range sets {
		if t := d.Task(s.Point); t != last && t != nil && t != ran && !t.Clears {
			if last = t; t.isIn(sets) {
				t.due = latest(started.Add(t.period), now).Add(1) // behind ran, if both are due
				t.wanted, t.advancedTo, t.covered = false, time.Time{}, ran.Lane == Fast && ran.period <= t.period
			}
		}
	}
}

// ReadAnew has everything read again, as after a power cycle. After an outage
// that includes what was refused: the instrument may be another one.
func (d *Device) ReadAnew(outage bool, now time.Time) {
	for _, t := range d.tasks {
		unanswered := outage && !t.worked && (t.failures > 0 || t.Parked())
		if outage {
			t.failures, t.pause = 0, 0
		}
		if t.polled() {
			t.Want(now)
		}
		if unanswered {
			t.due = now.Add(time.Millisecond) // behind those that are likelier to bring a value
		}
	}
}

// WantFast brings the fast reads forward, to show what a write has done.
func (d *Device) WantFast(now time.Time) {
	for _, t := range d.tasks {
		if t.isFast() {
			t.Want(now)
		}
	}
}
