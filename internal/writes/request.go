package writes

import (
	"fmt"
	"slices"
	"time"

	"instrument-bridge/internal/model/point"
)

// MaxWaiting is how many requests may wait for one device. As many again may be stops.
const MaxWaiting = 64

// request is a Request that is under way.
type request struct {
	id         RequestID
	client     string
	route      uint64
	form       Form
	arrived    Time
	admitted   Time
	gone       bool
	tookLine   bool          // one of its items has had a job
	stoodStill time.Duration // the longest that the program has, since it came
	items      []*item
	rows       [][]*item // what is left of the items; those of one row go one after the other
	rejected   Outcome   // why a block failed its check, or found no room
}

// Write is a client's request.
func (m *Machine) Write(now Time, asked Request) {
	m.now = now
	r := &request{id: asked.ID, client: asked.Client, route: asked.Route, form: asked.Form,
		arrived: asked.Arrived, admitted: now, gone: asked.Gone, items: make([]*item, len(asked.Items))}
	items := make([]item, len(asked.Items))
	for i := range items {
		it := &items[i]
		it.Item, it.request, r.items[i] = asked.Items[i], r, it
		it.check()
	}
	r.formRows()
	m.admit(r)
	m.requests = append(m.requests, r)
	if r.form == QueuedBlock {
		m.do(Accept{r.id, r.rejected})
		m.dropIfUnderWay(r)
	}
	m.advance(now)
	for _, it := range r.items {
		m.showPending(it)
	}
}

// Left says that the client of a request no longer waits for it.
func (m *Machine) Left(now Time, id RequestID) {
	if r := find(m.requests, func(r *request) bool { return r.id == id }); r != nil {
		r.gone = true
	}
	m.advance(now)
}

// Check says whether a point takes a value at all, and gives it in the point's type.
func (p *Point) Check(v point.Value) (point.Value, Outcome) {
	if refusal := p.unwritable(); refusal.Failed() {
		return v, refusal
	}
	accepted, err := p.spec.Accept(v)
	if err != nil {
		return v, Outcome{Result: point.OutOfRange, Reason: err.Error()}
	}
	return accepted, Outcome{}
}

func (p *Point) unwritable() Outcome {
	var reason string
	switch {
	case p.retired:
		reason = "the point was reconfigured"
	case !p.spec.Access.Writable():
		reason = "the point is read-only"
	case p.spec.ReadOnly:
		reason = "the map has read_only = true"
	case p.spec.Locked:
		reason = fmt.Sprintf("locked; to allow it, list %q under unlock in [device.%s]", p.spec.Name, p.device.name)
	default:
		return Outcome{}
	}
	return Outcome{Result: point.NotWritable, Reason: reason}
}

// check finds what is wrong with an item, as far as that needs no look at the instrument.
func (it *item) check() {
	it.value = it.Value
	if it.Refusal.Failed() {
		return
	}
	if v, refusal, known := it.convert(); known {
		it.value, it.Refusal = v, refusal
	} else {
		it.Refusal = it.Point.unwritable()
	}
}

// admit notes what each item means by the rules, and ends those that can go no further.
func (m *Machine) admit(r *request) {
	fault := r.fault()
	for _, it := range r.items {
		switch spec := it.Point.spec; {
		case it.Refusal.Failed():
			it.news = r.form == List || it == fault
			m.noteRefused(it)
			m.end(it, it.Refusal)
		case spec.Access == point.Command:
			m.admitCommand(it)
		case !spec.Status:
			m.admitSetting(it)
		}
	}
	if fault != nil {
		r.rejected = fault.Refusal
	}
	for _, it := range r.items {
		switch {
		case it.ended():
		case fault != nil && !it.Point.halts():
			if it.wish != nil { // the fault is what counts, and nothing is used up
				it.news, it.wish.told = false, fault.Refusal.Result
			}
			m.end(it, notSent(fault.Refusal.Result, "the request was refused for "+fault.Point.name()))
		case r.stopsWhatItStarts(it):
			m.end(it, overruled("the same request has a stop at 1"))
		case !m.hasRoom(it):
			full := Outcome{Result: point.QueueFull, Reason: "too many writes are waiting for the instrument"}
			if m.end(it, full); r.form != List && !r.rejected.Failed() {
				r.rejected = full
			}
		case it.state == queued:
			it.device().unfinished = append(it.device().unfinished, it)
			if it.urgent {
				m.giveTurn(it, r.arrived) // rule 4
			}
		}
	}
}

// fault is the item for which a block is refused whole; nil if there is none. A
// wrong address goes before a wrong value.
func (r *request) fault() (fault *item) {
	for _, it := range r.items {
		if r.form != List && it.Refusal.Failed() && (fault == nil || it.Refusal.Result < fault.Refusal.Result) {
			fault = it
		}
	}
	return fault
}

func (m *Machine) hasRoom(it *item) bool {
	if it.Point.halts() {
		return m.waitingFor(it.device(), 2*MaxWaiting) < 2*MaxWaiting
	}
	return m.waitingFor(it.device(), MaxWaiting) < MaxWaiting
}

// waitingFor counts the unanswered requests that concern a device, if they can be as many as limit.
func (m *Machine) waitingFor(d *Device, limit int) (n int) {
	if len(m.requests) < limit {
		return 0
	}
	for _, r := range m.requests {
		if slices.ContainsFunc(r.items, func(it *item) bool { return it.device() == d && !it.ended() }) {
			n++
		}
	}
	return n
}

// dropIfUnderWay ends a queued block that only repeats what is still under way. A
// PLC's scan is often shorter than an exchange.
func (m *Machine) dropIfUnderWay(r *request) {
	var rest []*item
	for _, it := range r.items {
		if it.state == queued && !m.answerRepeat(it) || it.state > following && !it.ended() {
			return
		}
		if it.state == following {
			rest = append(rest, it)
		}
	}
	for _, it := range rest {
		m.end(it, Outcome{Result: point.Pending})
	}
}

// answer ends a request whose items have all ended, and reports whether it did.
func (m *Machine) answer(r *request) bool {
	if slices.ContainsFunc(r.rows, func(row []*item) bool { return len(row) > 0 }) {
		return false
	}
	a := Answer{Request: r.id, Outcomes: make([]Outcome, len(r.items)), Verdict: r.rejected}
	for i, it := range r.items {
		a.Outcomes[i] = it.outcome
		if it.outcome.Failed() && !a.Verdict.Failed() {
			a.Verdict = it.outcome
		}
		if it.writer != nil && r.form != QueuedBlock {
			it.writer.answered = m.now
		}
	}
	m.showTrouble(r)
	if r.id == watchdogRequest {
		m.reportWatchdog(r.items[0])
	} else {
		m.do(a)
	}
	return true
}
