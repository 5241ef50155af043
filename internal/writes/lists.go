package writes

import (
	"slices"
	"time"

	"instrument-bridge/internal/model/point"
)

// formRows says which items wait for which: all of a block, or those of a list
// that have the same device.
func (r *request) formRows() {
	if r.form != List {
		r.rows = [][]*item{r.items}
		return
	}
	for _, it := range r.items {
		i := slices.IndexFunc(r.rows, func(row []*item) bool { return row[0].device() == it.device() })
		if i < 0 {
			i, r.rows = len(r.rows), append(r.rows, nil)
		}
		r.rows[i] = append(r.rows[i], it)
	}
}

// giveTurns lets the first unfinished item of each row go on.
func (m *Machine) giveTurns(r *request) {
	for i, row := range r.rows {
		for len(row) > 0 {
			it := row[0]
			if it.state == queued && !m.withhold(it) && !m.answerRepeat(it) {
				m.giveTurn(it, r.turn(m.now))
			} else if it.state == following {
				m.follow(it)
			}
			if !it.ended() {
				break
			}
			row = row[1:]
		}
		r.rows[i] = row
	}
}

func (m *Machine) giveTurn(it *item, since Time) {
	it.state, it.deadline = ready, since+it.device().writeTimeout
	m.working = append(m.working, it)
}

// withhold is rule 11: after an item fails, no later command for that device in the
// same request is sent. A stop never comes here, as it does not wait for its turn.
func (m *Machine) withhold(it *item) bool {
	if it.Point.spec.Access != point.Command {
		return false
	}
	earlier := it.request.items[:slices.Index(it.request.items, it)]
	failed := find(earlier, func(e *item) bool { return e.device() == it.device() && e.outcome.Failed() })
	if failed != nil {
		m.end(it, overruled(failed.Point.spec.Name+" failed before it"))
	}
	return failed != nil
}

// leadsCommand reports whether a command for the same device is about to follow the item in its request.
// Rule 11 then needs a fresh reading, as the operator may have changed the setting since the last poll.
// Those readings get a third of write_timeout, so that a long block does not keep its command off a slow line.
func (it *item) leadsCommand(now Time) bool {
	r, d := it.request, it.device()
	return now < r.arrived+d.writeTimeout/3 && slices.ContainsFunc(r.items[slices.Index(r.items, it):], func(later *item) bool {
		return later.state == queued && later.device() == d && later.Point.spec.Access == point.Command
	})
}

// endsBlock reports whether the item is a command whose block has used some of its write_timeout on the line.
// It then need not wait for a poll as well.
func (it *item) endsBlock() bool {
	return it.request.form != List && it.request.tookLine && it.Point.spec.Access == point.Command && it.state <= offered
}

// turn is rule 12: an item of a list has its write_timeout from its turn. A block
// has one for all, from its arrival.
func (r *request) turn(now Time) Time {
	if r.form == List && now > r.admitted {
		return now
	}
	return r.arrived
}

// StoodStill says that the program has just stood still for so long. The turns of a list
// then come late: after a write_timeout or more, the rest of it is not sent.
func (m *Machine) StoodStill(length time.Duration) {
	for _, r := range m.requests {
		if r.id != watchdogRequest { // it fires only once, and no sooner than now
			r.stoodStill = max(r.stoodStill, length)
		}
	}
}
