package writes

import (
	"cmp"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
)

// level is what a client holds at a command's address.
type level uint8

const (
	unheard level = iota // it has not written yet
	low
	high
	shutOut // its writes were not let in, so its level may be an old one
	unarmed // it holds a 1 that came with no 0 before it
)

// command is what a command remembers. All its clients share its level, so that
// two PLCs that raise it together fire it once.
type command struct {
	raised  bool     // the last write was a 1
	edge    *attempt // the newest
	mustArm bool     // a stranger's 1 may be an old one
	shown   bool     // it reads as true
}

var notArmed = notSent(point.NotArmed, "the command is not armed; write 0 to it first")

// admitCommand finds out whether a write to a command is an edge.
func (m *Machine) admitCommand(it *item) {
	p, w := it.Point, &writer{level: low}
	if it.isRemembered() {
		w = it.enterWriter()
	}
	hasLevel := it.Trigger != plan.EachWrite
	joins := hasLevel && w.level != high && p.raised && p.edge != nil && p.serves(w)
	switch {
	case !it.value.Bool():
		if w.level == high || !hasLevel {
			m.showCommand(p, false)
		}
		w.level, p.raised = low, p.raised && !hasLevel
		w.arrived = it.request.arrived
		m.end(it, Outcome{Unchanged: true})
		return
	case p.spec.IsStop():
		m.admitStop(it, hasLevel && w.level == high)
	case !it.armed(w), joins && p.edge.wasLongBefore(it.request.arrived): // rule 2: an unarmed 1 sends nothing
		it.news, w.level = w.level != unarmed, unarmed
		m.end(it, notArmed)
		return
	case hasLevel && w.level == high: // rule 1: a held 1 gets the verdict of its edge
		m.share(it, w.edge)
	case joins:
		m.share(it, p.edge)
	default: // rule 1: a rising edge gets one attempt
		m.fire(it)
	}
	w.level, w.edge, p.raised = high, cmp.Or(it.attempt, w.edge), p.raised || hasLevel
}

func (it *item) armed(w *writer) bool {
	p := it.Point
	if w.level != unheard {
		return w.level == low || w.level == high
	}
	// A stranger's 1 may be as old as the one that another client holds.
	stale := it.Trigger != plan.EachWrite && p.raised && p.edge != nil && p.stoppedSinceEdge()
	return it.Trigger != plan.ArmedEdge && !it.MustArm && !p.mustArm && !stale
}

// serves reports whether the edge that another client holds stands for this one's too.
// It does so once, only while it may still be, or have been, what is wanted, and not
// for a client that was still at 0 long after it.
func (p *Point) serves(w *writer) bool {
	e := p.edge
	return w.level == unheard || e != w.edge && !p.stoppedSinceEdge() && (!e.ended || e.outcome.Spent) && !e.wasLongBefore(w.arrived)
}

// wasLongBefore reports whether a write at t did not come together with the attempt. A 1 that joins
// so late may be the same request or a new one, so it is neither sent nor told that it is done.
func (a *attempt) wasLongBefore(t Time) bool { return a.ended && t > a.at+repeatWindow }

func (p *Point) stoppedSinceEdge() bool { return p.spec.IsStart() && p.edge.stops != p.device.stops }

// fire makes the item a new attempt at its command.
func (m *Machine) fire(it *item) {
	it.news, it.Point.edge = true, it.try()
	if it.Point.halts() || it.request.id == watchdogRequest {
		m.hurry(it)
	}
}

// noteRefused uses up the edge of a 1 that did not pass the check. It would else
// fire whenever the fault is mended.
func (m *Machine) noteRefused(it *item) {
	if spec := it.Point.spec; spec.Access != point.Command || spec.IsStop() || !it.Value.Bool() || !it.isRemembered() {
		return
	}
	switch w := it.enterWriter(); w.level {
	case low:
		w.level, w.edge = high, &attempt{ended: true, outcome: it.Refusal}
	case unheard:
		w.level = shutOut
	case high, shutOut, unarmed:
	}
}

// isRemembered reports whether what the client wrote to a command before can matter.
func (it *item) isRemembered() bool { return it.request.form != List || it.Trigger != plan.EachWrite }

// showCommand is rule 3: a command reads as true only if it was carried out.
func (m *Machine) showCommand(p *Point, carriedOut bool) {
	if carriedOut || p.shown {
		p.shown = carriedOut
		m.do(Show{p, Sample{Value: point.OfBool(carriedOut)}})
	}
}

// Disarm says that a reload has shut some clients out. If another lets them back in,
// they must write 0 before a 1 counts.
func (m *Machine) Disarm(isShutOut func(client string, route uint64) bool) {
	for _, d := range m.devices {
		for _, p := range d.points {
			for _, w := range p.writers {
				if p.spec.HasTrigger() && isShutOut(w.client, w.route) {
					w.level = shutOut
				}
			}
		}
	}
}
