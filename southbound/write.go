package southbound

import (
	"errors"
	"slices"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/wire"
	"instrument-bridge/southbound/internal/exchange"
	"instrument-bridge/southbound/internal/schedule"
)

// mostRefreshed is how many reads of affected points may delay the answer to a write.
const mostRefreshed = 5

// send sends a value once, and reports the instrument's immediate verdict. A job
// that meets trouble before anything that matters was sent stays in the queue.
func (d *device) send(job *image.Job) {
	p := job.Cell.Point()
	r := d.line.cable.Write(d.station, p, job.Value, job)
	refusal, refused := errors.AsType[*wire.Refusal](r.Err)
	if r.Replies > 0 && (r.Err == nil || refused) {
		d.AnsweredAt = time.Now()
	}
	switch {
	case r.Err == nil:
		// A setting that cannot be read is as it was written, unless the reply has told.
		if p.Access == point.WriteOnly && !slices.ContainsFunc(r.Sets, func(s wire.Set) bool { return s.Point.Name == p.Name }) {
			r.Set(p, job.Value)
		}
		d.publishResult(r, nil)
		d.WantFast(time.Now())
		job.Finish(image.Outcome{Spent: true})
	case refused:
		if d.publishResult(r, nil); r.Sent {
			d.Hurry(p)
		}
		job.Finish(image.Outcome{Result: point.Refused, Code: refusal.Code, Reason: refusal.Reason,
			State: refusal.State, Spent: refusal.Acted || r.Unsure})
	case errors.Is(r.Err, wire.ErrValue) && !r.Sent:
		job.Finish(image.Outcome{Result: point.OutOfRange, Reason: r.Err.Error()})
	case errors.Is(r.Err, wire.ErrLate) && !r.Sent:
		job.Finish(image.Outcome{Result: point.Unanswered, Reason: r.Err.Error()})
	case r.Committed:
		d.failWrite(job, r)
	case !errors.Is(r.Err, exchange.ErrDoubt):
		d.fail(r)
	}
}

// failWrite ends a write without a verdict. It is never sent again: it may have
// been carried out, and only the client knows whether it is still wanted.
func (d *device) failWrite(job *image.Job, r exchange.Result) {
	l, p := d.line, job.Cell.Point()
	outcome := image.Outcome{Result: point.Unanswered, Reason: "not sent: " + r.Err.Error()}
	switch {
	case errors.Is(r.Err, wire.ErrGarbled) && r.CommandWasLast && !r.Unsure:
		outcome = image.Outcome{Result: point.Refused, Reason: r.Err.Error()}
	case r.Sent:
		outcome.Reason, outcome.Spent = "sent, but not confirmed: "+r.Err.Error(), true
		d.forget(append(d.affected(p), p))
	case l.cable.Broken != nil:
		outcome.Result = point.NoPort
	}
	job.Finish(outcome)
	d.fail(r)
	// The command must not wait in a buffer, to be delivered when a cable is plugged back in.
	mayLinger := errors.Is(r.Err, wire.ErrTimeout) || errors.Is(r.Err, exchange.ErrBadEcho)
	if mayLinger && l.port.IsOpen() && l.cable.Broken == nil && !l.port.DiscardOutput() {
		l.closePort()
	}
}

// refresh brings the points up to date that a write has outdated: what cannot be
// read at once loses its value until it has been.
func (d *device) refresh(job *image.Job) {
	budget := mostRefreshed
	d.forget(slices.DeleteFunc(d.affected(job.Cell.Point()), func(p *point.Point) bool {
		own := d.Task(p)
		if own == nil || own.Clears {
			return false
		}
		t := d.nextRead(p, job.Arrived)
		for ; t != nil && budget > 0 && d.book.Attended(p) && d.step() == exchange.InStep && !d.line.stopWaits(); budget-- {
			d.read(schedule.Turn{Task: t})
			t = d.nextRead(p, job.Arrived)
		}
		return t == nil
	}))
	job.Finish(image.Outcome{})
}

// affected are the other points that a write outdates.
func (d *device) affected(written *point.Point) (points []*point.Point) {
	for _, p := range d.plan.Points {
		if p.Name != written.Name && (slices.Contains(written.Affects, "*") || slices.Contains(written.Affects, p.Name)) {
			points = append(points, p)
		}
	}
	return points
}
