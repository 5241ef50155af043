// Package writes decides what is sent to an instrument, and what its client is
// told. Success means that the instrument did it, or holds it.
//
// It is a state machine with no I/O, goroutine or clock: each exported method of
// Machine is an event, and Take gives the actions that the events called for. The
// same events always bring the same actions.
//
//	commands.go  rules 1 to 3    edges, arming, what a command reads as
//	stops.go     rules 4 to 6    stops, and what they do to starts
//	obey.go      rule 7          whether the instrument has obeyed
//	doubts.go                    reading again what it has not been seen to take
//	settings.go  rules 8 to 10   when a setting is sent
//	repeats.go                   what a repeat is
//	held.go                      when a setting that changes by itself is armed
//	lists.go     rules 11 and 12 the order within a request
//
// request.go takes a request in and answers it; item.go is the way of one write to the wire.
package writes

import (
	"slices"
	"time"

	"instrument-bridge/internal/model/point"
)

// Machine holds the writes to all devices. It is not safe for concurrent use.
type Machine struct {
	now      Time
	devices  []*Device
	requests []*request // unanswered, oldest first
	working  []*item    // those whose turn has come, in that order
	doubts   []*doubt   // one for each setting at most
	moved    bool       // something has changed that may let another item go on
	lastJob  JobID
	actions  []Action
}

// Owner is the caller's own counterpart of a Device or a Point. The machine only keeps it.
type Owner interface{ Name() string }

// Device is one instrument. It outlasts a reload that leaves it the same one.
type Device struct {
	Owner Owner

	name         string
	points       []*Point
	writeTimeout time.Duration
	link         point.Link
	watchdog     watchdog
	status       status

	unfinished []*item  // those that may need the line, oldest first
	active     *item    // the one that has the line, stops apart
	starts     int      // how many have gone out, or may have happened unseen
	stops      int      // how many have been asked for
	halting    []*Point // the stops that have gone out, and that no reading has shown yet
}

// Point is one point of a device. It outlasts a reload that leaves its meaning alone.
type Point struct {
	Owner Owner

	device   *Device
	spec     *point.Point
	retired  bool
	sample   Sample // the last reading
	readings int    // how many there were
	everRead bool   // one of them was good
	writers  []*writer

	command
	setting
}

// New makes a machine without devices.
func New() *Machine { return &Machine{} }

// Take returns the actions since the last call. They are valid until the next event.
func (m *Machine) Take() []Action {
	actions := m.actions
	m.actions = m.actions[:0]
	return actions
}

func (m *Machine) do(a Action) { m.actions = append(m.actions, a) }

// Device finds a device by its name; nil if there is none.
func (m *Machine) Device(name string) *Device {
	return find(m.devices, func(d *Device) bool { return d.name == name })
}

// Name is the device's name.
func (d *Device) Name() string { return d.name }

// Points are the device's points, in the order of its Config.
func (d *Device) Points() []*Point { return d.points }

// Point finds a point by its name; nil if there is none.
func (d *Device) Point(name string) *Point {
	return find(d.points, func(p *Point) bool { return p.spec.Name == name })
}

// Transient makes a point that is not in the plan, for one write.
func (d *Device) Transient(spec *point.Point) *Point {
	return &Point{device: d, spec: spec, sample: unknown}
}

// Spec describes the point, by the last Config.
func (p *Point) Spec() *point.Point { return p.spec }

// Device is the device that the point belongs to.
func (p *Point) Device() *Device { return p.device }

func (p *Point) name() string { return p.device.name + "." + p.spec.Name }

var unknown = Sample{Quality: point.NotRead}

// Configure is the start of the program, and after that a reload.
func (m *Machine) Configure(now Time, configs []Config) {
	old, reload := m.devices, m.devices != nil
	devices := make([]*Device, len(configs))
	for i, c := range configs {
		d := m.Device(c.Name)
		switch {
		case d == nil:
			d = &Device{name: c.Name}
		case !c.Same:
			d = &Device{name: c.Name, watchdog: d.watchdog}
		}
		d.writeTimeout = c.WriteTimeout
		d.adopt(c.Points, reload)
		d.watchdog.configure(c.Watchdog)
		devices[i] = d
	}
	m.devices = devices
	for _, d := range old {
		if !slices.Contains(devices, d) {
			d.link = point.LinkDisabled
			d.adopt(nil, reload)
		}
	}
	m.advance(now)
}

func (d *Device) adopt(specs []*point.Point, reload bool) {
	old := make(map[string]*Point, len(d.points))
	for _, p := range d.points {
		old[p.spec.Name], p.retired = p, true
	}
	d.points = make([]*Point, len(specs))
	for i, spec := range specs {
		p := old[spec.Name]
		if p == nil || p.spec.Command != spec.Command {
			p = d.Transient(spec)
			p.mustArm = reload
		} else if !p.spec.MayWrite() {
			p.writers, p.mustArm = nil, true // what clients hold has not been followed
		}
		p.spec, p.retired, d.points[i] = spec, false, p
	}
}

// Link says that the state of a device's connection has changed, which leaves it without values.
func (m *Machine) Link(now Time, d *Device, link point.Link) {
	if link != d.link {
		m.setLink(d, link)
	}
	m.advance(now)
}

func (m *Machine) setLink(d *Device, link point.Link) {
	d.link, m.moved = link, true
	if !d.reachable() {
		d.starts++ // rule 5: an instrument may start by itself when its power is back
	}
	for _, p := range d.points {
		m.Reading(p, unknown)
	}
}

// reachable reports whether the link is up, or is yet to be tried.
func (d *Device) reachable() bool { return d.link == point.Online || d.link == point.Connecting }

func (d *Device) enabled() bool { return d.link != point.LinkDisabled }

// Unreachable is the outcome of a write while the link is down.
func Unreachable(link point.Link) Outcome {
	switch link {
	case point.PortMissing:
		return notSent(point.NoPort, "the port is not open")
	case point.LinkDisabled:
		return notSent(point.NoPort, "the device is disabled")
	}
	return notSent(point.Unanswered, "the instrument does not answer")
}

// Reading says what has been read of a point, for whatever reason, or that it has lost its value.
func (m *Machine) Reading(p *Point, s Sample) {
	p.sample, p.everRead = s, p.everRead || s.good()
	p.readings++
	if p.taken != nil && !s.declined() && (!s.good() || s.Value != p.taken.held) {
		p.taken = nil
	}
	if len(p.device.halting) > 0 && s.good() {
		p.device.noteHalt(p)
	}
}

// Tick says that time has passed.
func (m *Machine) Tick(now Time) {
	m.now = now
	m.fireWatchdogs()
	m.reread()
	m.advance(now)
}

// Wake is when Tick is next wanted, if it is.
func (m *Machine) Wake() (at Time, wanted bool) {
	consider := func(t Time, ok bool) {
		if ok && (!wanted || t < at) {
			at, wanted = t, true
		}
	}
	for _, it := range m.working {
		consider(it.wake(m.now))
	}
	for _, d := range m.doubts {
		consider(d.due, true)
	}
	for _, d := range m.devices {
		consider(d.watchdog.due, d.watchdog.armed)
	}
	return at, wanted
}

// advance takes every write as far as it can go. Each event ends with it.
func (m *Machine) advance(now Time) {
	m.now = now
	for m.moved = true; m.moved; {
		m.moved = false
		for _, r := range m.requests {
			m.giveTurns(r)
		}
		for _, it := range m.working {
			m.step(it)
		}
		m.working = slices.DeleteFunc(m.working, (*item).ended)
	}
	m.requests = slices.DeleteFunc(m.requests, m.answer)
}

func find[T any](list []*T, is func(*T) bool) *T {
	if i := slices.IndexFunc(list, is); i >= 0 {
		return list[i]
	}
	return nil
}
