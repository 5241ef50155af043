package southbound

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/wire"
	"instrument-bridge/southbound/internal/exchange"
	"instrument-bridge/southbound/internal/schedule"
)

// poll does a scheduled read, or in its place one that has to come before it.
func (d *device) poll(turn schedule.Turn) {
	t, now := turn.Task, time.Now()
	for _, p := range t.Points {
		first := d.book.Before(p, t.Lane == schedule.Fast, now)
		if first == nil {
			continue
		}
		if basis := d.Task(first); basis != nil && basis != t && !basis.Parked() {
			switch r := d.read(schedule.Turn{Task: basis, Lane: turn.Lane}); {
			case d.step() != exchange.InStep: // the fast reads go first after a timeout
				return
			case r.Requests > 0:
				t.Advance(now, turn.Lane)
				return
			}
		}
	}
	d.read(turn)
}

// nextRead is the next step to a sample of p that is no older than since; nil if none is left.
func (d *device) nextRead(p *point.Point, since time.Time) *schedule.Task {
	if next := d.book.Next(p, since, time.Now()); next != nil {
		return d.Task(next)
	}
	return nil
}

// readFor takes one step of a client's read.
func (d *device) readFor(job *image.Job, turn schedule.Turn) {
	t, own := turn.Task, d.Task(job.Cell.Point())
	switch r := d.read(turn); {
	case r.Err == nil && r.Requests == 0 && t == own && d.station.Traits.Push > 0:
		d.awaited, d.awaitedUntil = t, time.Now().Add(2*d.station.Traits.Push)
	case r.Err != nil && t.Clears, r.Requests == 0 && d.step() == exchange.InStep:
		job.Finish(image.Outcome{}) // asking again would do harm, or bring nothing
	case r.Err == nil && d.nextRead(job.Cell.Point(), job.Arrived) == nil:
		job.Finish(image.Outcome{})
	}
}

// read asks one question of a device that is in step, and publishes what follows from it.
func (d *device) read(turn schedule.Turn) exchange.Result {
	t := turn.Task
	r := d.line.cable.Read(d.station, t.Read, func() string { return "read " + t.String() })
	now, wasParked := time.Now(), t.Parked()
	t.Ran(r.Started, now)
	refusal, refused := errors.AsType[*wire.Refusal](r.Err)
	if r.Err != nil && !refused {
		d.failRead(turn, r)
		return r
	}
	if r.Replies > 0 {
		d.AnsweredAt = now
		d.line.port.Worked()
	}
	if d.discarded == t {
		d.discarded = nil
	}
	if refused {
		t.Refused(refusal.State, now)
		d.markUnreadable(turn, r, wasParked)
		return r
	}
	t.Answered(r.Requests > 0, d.took(r.Started))
	d.Cover(t, r.Sets, r.Started, now)
	d.publishResult(r, &turn)
	return r
}

// took is the line's time that a call has used, with its gap. A stall is none: it would lengthen the lives of values, and use up a lane's share.
func (d *device) took(started time.Time) time.Duration {
	return d.line.pulse.RanSince(started) + d.station.Gap
}

func (d *device) failRead(turn schedule.Turn, r exchange.Result) {
	t, now := turn.Task, time.Now()
	// Once is no fault: the question is asked again as soon as the line is in step.
	if errors.Is(r.Err, exchange.ErrDoubt) && d.discarded != t {
		d.discarded = t
		t.Advance(now, turn.Lane)
		return
	}
	// A connection does not count here: a question that makes a device hang up is put off like one that it ignores.
	adapterIsGone := d.line.cable.Broken != nil && !d.line.settings.Network()
	if !d.fail(r) || adapterIsGone || d.step() == exchange.Unknown {
		t.Want(now)
		return
	}
	unreadable, wasParked := errors.Is(r.Err, wire.ErrUnreadable), t.Parked()
	if t.Failed(unreadable, now); unreadable || t.Parked() {
		d.markUnreadable(turn, r, wasParked)
	}
	retry := d.line.settings.Retries > 0 || t.Points[0].Class == point.Once
	if unreadable {
		retry = t.Lane != schedule.Fast // a fast read has its turn soon anyway
	}
	// A client's job asks again by itself, within the share of such reads.
	if retry && (!turn.Requested || t.Points[0].Class == point.Once) {
		t.Want(now)
	}
}

// markUnreadable publishes what a read has brought, and all its other points as
// unreadable. It logs why, if that has put the read off.
func (d *device) markUnreadable(turn schedule.Turn, r exchange.Result, wasParked bool) {
	t := turn.Task
	if reason := r.Err.Error(); t.Parked() && !wasParked && d.reasons[t] != reason {
		level := slog.LevelDebug
		if t.Lane != schedule.Unwatched {
			level, d.reasons[t] = slog.LevelWarn, reason
		}
		d.line.log.Log(d.line.stopping, level, fmt.Sprintf("%s: cannot read %s: %s", d.plan.Name, t, reason))
	}
	for _, p := range t.Points {
		if !slices.ContainsFunc(r.Sets, func(s wire.Set) bool { return s.Point == p }) {
			r.SetQuality(p, point.Unreadable, point.Value{})
		}
	}
	d.publishResult(r, &turn)
}
