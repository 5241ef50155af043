package writes

import (
	"slices"
	"time"

	"instrument-bridge/internal/model/point"
)

const (
	// stopPause lies between two attempts at a held stop.
	stopPause = 500 * time.Millisecond
	// backlog is the number of waiting requests from which a stop cancels all queued commands.
	backlog = 8
)

// halts reports whether the point goes ahead as a stop. The watchdog's command does,
// even if it is not one that may be sent twice.
func (p *Point) halts() bool {
	w := p.device.watchdog.plan
	return p.spec.IsStop() || w != nil && w.Command.Name == p.spec.Name && p.spec.Role == "" && !p.spec.IsStart()
}

// admitStop is rule 5: a stop is sent on each client's own edge, again after any start,
// and twice a second at most while it is held and unconfirmed. It needs no arming (rule 4).
func (m *Machine) admitStop(it *item, held bool) {
	p, last := it.Point, it.Point.edge
	switch {
	case !held || last == nil || last.starts != p.device.starts:
		m.fire(it)
		return
	case !last.ended, last.outcome.Result == point.Done && !p.seenRunning():
		m.share(it, last)
	case !p.device.reachable() && last.outcome == Unreachable(p.device.link):
		m.share(it, last) // an instrument may be off all night
	case m.now >= last.at+stopPause:
		m.fire(it)
		return
	case last.outcome.Failed():
		m.share(it, last)
	default:
		m.end(it, Outcome{Result: point.Refused, State: true, Reason: "the instrument runs again after the stop"})
	}
	m.cancelStarts(it)
}

// seenRunning reports whether the readings show a start that did not come through the
// bridge. An instrument that has yet to show the stop p has not been started again.
func (p *Point) seenRunning() bool {
	return !slices.Contains(p.device.halting, p) && slices.ContainsFunc(p.signsOfRunning(), p.device.allHold)
}

// signsOfRunning each show that the stop p has been undone: its key undone_when, or else what the starts expect.
func (p *Point) signsOfRunning() (signs [][]point.Condition) {
	if len(p.spec.UndoneWhen) > 0 {
		return [][]point.Condition{p.spec.UndoneWhen}
	}
	for _, start := range p.device.points {
		if len(start.spec.Expect) > 0 && start.spec.IsStart() {
			signs = append(signs, start.spec.Expect)
		}
	}
	return signs
}

// awaitHalt is for a stop that goes out.
func (p *Point) awaitHalt() {
	if d := p.device; p.signsOfRunning() != nil && !slices.Contains(d.halting, p) {
		d.halting = append(d.halting, p)
	}
}

// noteHalt ends the wait of each stop for which a new reading shows that the instrument does not run.
func (d *Device) noteHalt(read *Point) {
	denies := func(c point.Condition) bool { return c.Point.Name == read.spec.Name && !c.Holds(read.sample.Value) }
	d.halting = slices.DeleteFunc(d.halting, func(stop *Point) bool {
		signs := stop.signsOfRunning()
		return stop.retired || slices.ContainsFunc(slices.Concat(signs...), denies) && !slices.ContainsFunc(signs, d.allHold)
	})
}

// hurry is rule 4: a stop goes ahead of all that waits, and cancels waiting starts.
func (m *Machine) hurry(it *item) {
	it.urgent = true
	it.device().stops++
	m.cancelStarts(it)
}

func (m *Machine) cancelStarts(stop *item) {
	d := stop.device()
	// Commands that have queued for long would all run after the stop that followed them.
	jammed := stop.urgent && m.waitingFor(d, backlog) >= backlog
	for _, it := range slices.Clone(d.unfinished) {
		spec := it.Point.spec
		switch {
		case it.urgent:
		case !spec.IsStart() && (!jammed || it.request.form != QueuedBlock || spec.Access != point.Command):
		case it.state <= offered:
			m.end(it, overruled(stop.Point.name()+" took its place"))
		default:
			it.stopped = true
		}
	}
}

// stopping reports whether a stop is under way.
func (d *Device) stopping() bool {
	return slices.ContainsFunc(d.unfinished, func(it *item) bool { return it.urgent })
}

// stopsHaveLeft reports whether all stops that are under way have been on the wire.
func (d *Device) stopsHaveLeft() bool {
	return !slices.ContainsFunc(d.unfinished, func(it *item) bool { return it.urgent && it.state <= onWire })
}

// stopsWhatItStarts is rule 6: a request that has a stop at 1 starts nothing on that device.
func (r *request) stopsWhatItStarts(it *item) bool {
	return it.state == queued && it.Point.spec.IsStart() && slices.ContainsFunc(r.items, func(other *item) bool {
		return other.device() == it.device() && other.Point.halts() && other.Value.Bool()
	})
}
