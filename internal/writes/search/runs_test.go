package search

import (
	"time"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/writes"
)

// A run is a client's writes of one value to one point, in a row.
type run struct {
	first, last *item
	sends       []*item // those that went out
	sound       bool    // one of them was in a request without a fault

	// Of a command.
	armed         certainty // the first was an edge
	relocked      bool      // it has been locked meanwhile
	raisedOnOther bool      // the other client held it at 1 when this one raised it
	lowLongAfter  bool      // but this one was still at 0 long after that had gone out
	shared        bool      // and had it carried out

	// Of a setting.
	wasDone     bool            // one of them has succeeded
	leftOver    bool            // of zero: it may have begun before the bridge followed the client
	isCyclic    certainty       // two in a row were repeats
	gap         time.Duration   // between the last two
	interrupted int             // how many of the next are in doubt, after one that was out of range or locked
	cyclicSends []time.Duration // since the client last changed its pace
	askedSince  time.Duration   // without a fault or a break

	// Since the last write that may not have been a repeat.
	repeatingSince int           // its moment
	pause          time.Duration // the least before the next goes out
	undid          int           // how often it overwrote the other client's value
}

// follow adds an item to its client's run, or begins a new one.
func (w *world) follow(c *client, it *item) {
	old := c.runs[it.tag]
	if it.faulty && !it.tag.isCommand() { // it may or may not count as a write
		it.run = &run{first: it, last: it, askedSince: w.now}
		if old != nil {
			old.interrupted, old.askedSince = 2, w.now
		}
		return
	}
	isOneShot := it.tag.isCommand() && c.kind.trigger == plan.EachWrite
	if old != nil && old.last.value == it.value && !isOneShot {
		it.run, it.before = old, old.last
		if it.before.ended {
			it.before.before = nil // or hours of them would be kept
		}
		gap := it.request.arrived - it.before.request.arrived
		it.repeat = repeats(it, gap, old.gap)
		if old.interrupted > 0 {
			it.repeat, old.interrupted = maybe, old.interrupted-1
		}
		if old.first != it.before {
			old.isCyclic = max(old.isCyclic, min(it.repeat, max(it.before.repeat, maybe)))
		}
		if it.repeat != yes {
			old.repeatingSince, old.pause, old.undid, old.leftOver = w.moment, 0, 0, false
		}
		if gap > time.Minute {
			old.askedSince = w.now
		}
		old.gap = gap
	} else {
		it.run = &run{first: it, askedSince: w.now}
		c.runs[it.tag] = it.run
		it.run.leftOver = it.tag == zero && old == nil && (it.onlyHolds() || c.mustArm)
		switch {
		case !it.tag.isCommand() || it.value == 0:
		case isOneShot && c.kind.form == writes.List, it.tag == stop && (isOneShot || old == nil):
			it.edge = yes
		case isOneShot, old == nil && c.kind.trigger == plan.Edge && !c.mustArm:
			if it.edge = yes; w.wasLocked && it.tag == start || w.layout > 0 {
				it.edge = maybe // it may have been held while it was locked
			}
		case old != nil && old.sound:
			it.edge = yes
		case old != nil:
			it.edge = maybe // the 0 came only in requests that were refused
		}
		other := w.otherThan(c)
		it.run.armed, it.run.relocked = it.edge, w.profile.locked && it.tag.isLockable()
		it.run.raisedOnOther = !isOneShot && other.kind.trigger != plan.EachWrite && other.levels[it.tag] == 1
		if last := w.lastSend[it.tag]; it.run.raisedOnOther && old != nil && last != nil && last.run == other.runs[it.tag] {
			it.run.lowLongAfter = last.endedLongBefore(old.last.request.arrived) && !old.last.isRefusedWhole()
		}
	}
	it.run.last, c.askedAt[it.tag], c.levels[it.tag] = it, w.now, it.value
	if it.isRefusedWhole() {
		it.run.askedSince = w.now
	} else {
		it.run.sound = true
	}
}

// repeats says whether a write of the same value is a repeat: if the last was
// answered within 2 s, or if it is the third or later at a steady period.
func repeats(it *item, gap, gapBefore time.Duration) certainty {
	last, since := it.before, it.request.arrived-it.before.answeredAt
	if it.request.client.kind.form == writes.QueuedBlock {
		since = gap // it was answered at once
	}
	within := func(factor float64) bool { return float64(max(gap, gapBefore)) < factor*float64(min(gap, gapBefore)) }
	switch {
	case it.tag == zero && (it.run.leftOver && it.request.client.mustArm || it.onlyHolds()):
		return yes
	case !last.ended || last.request.left || last.isRefusedWhole() || last.result == point.Pending || since == 2*time.Second:
		return maybe
	case since < 2*time.Second:
		return yes
	case it.isMeantAnew():
		return no
	case it.tag == zero && it.request.client.kind != scada && it.run.isCyclic != no:
		return it.run.isCyclic // a PLC that was away still only holds its bit
	case within(1.1), within(2) && it.tag != zero && it.tag != offset:
		return yes
	case gapBefore > 0 && (within(4) || len(it.run.cyclicSends) > 0):
		return maybe
	}
	return no
}

// isMeantAnew reports whether no period makes the write a repeat: its client means each of
// its writes, and no reading can show that this one is needless.
func (it *item) isMeantAnew() bool {
	return it.request.client.kind == scada && (it.tag == offset || it.write == on(zero))
}

// onlyHolds reports whether the client says by its trigger, or by writing a whole block, that its outputs are levels.
func (it *item) onlyHolds() bool {
	trigger := it.request.client.kind.trigger
	return trigger == plan.ArmedEdge || trigger == plan.Edge && len(it.request.message) > 1
}
