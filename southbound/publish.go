package southbound

import (
	"slices"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/meaning"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/status"
	"instrument-bridge/internal/model/wire"
	"instrument-bridge/southbound/internal/exchange"
	"instrument-bridge/southbound/internal/schedule"
)

// publishResult gives the values of one call their meaning, and publishes them. turn is nil unless the call was a read.
func (d *device) publishResult(r exchange.Result, turn *schedule.Turn) {
	if err := d.book.Identify(r.Sets); err != nil {
		d.loseLink(d.explain(err), time.Since(r.Started))
		return
	}
	var trust time.Duration
	if d.step() >= exchange.Held {
		trust = d.line.schedule.Grace(d.Device)
	}
	d.book.SetRound(d.line.schedule.Round)
	u := d.book.Take(r.Sets, r.Started, r.At)
	if d.line.meter.Tapped() {
		for _, remark := range u.Remarks(r.Sets, r.At) {
			d.line.meter.Trace(d.plan.Name, status.Remark, nil, func() string { return remark })
		}
	}
	d.publish(u, trust, turn)
}

// publish puts readings into the image as one update, and schedules the reads that they call for.
func (d *device) publish(u meaning.Update, trust time.Duration, turn *schedule.Turn) {
	now, readings := time.Now(), d.line.readings[:0]
	for _, r := range u.Readings {
		reading := image.Reading{Cell: d.transient, Sample: image.Sample{Value: r.Value, Quality: r.Quality, Unit: r.Unit, Time: r.Time}}
		if d.transient == nil || d.transient.Point() != r.Point {
			reading.Cell = d.cells[r.Point.Index]
		}
		if t := d.Task(r.Point); t != nil {
			reading.Life, reading.Ignored = t.Life(), t.Ignored()
		}
		readings = append(readings, reading)
	}
	for _, need := range u.Needs {
		d.Supply(need, d.book.Attended(need.For), turn, now)
	}
	if d.line.readings = readings; d.image.Publish(readings, trust) {
		d.ReadAnew(false, now) // after a stall nothing else would bring the identity back
	}
}

// forget takes away values that may be outdated, and has them read again.
func (d *device) forget(points []*point.Point) { d.publish(d.book.Forget(points, time.Now()), 0, nil) }

// Distrust implements exchange.Owner.
func (d *device) Distrust(since time.Time) { d.markLost(d.book.ReadSince(since)) }

// Missed implements exchange.Owner. Nothing else would show that an event has had a successor.
func (d *device) Missed() {
	d.markLost(slices.DeleteFunc(d.book.ReadSince(time.Time{}), func(p *point.Point) bool { return p.Event == "" || p.Counts }))
}

func (d *device) markLost(points []*point.Point) {
	if len(points) == 0 {
		return
	}
	u := d.book.Forget(points, time.Now())
	for i := range u.Readings {
		u.Readings[i].Quality = point.NoCommunication
	}
	d.publish(u, 0, nil)
}

// Hurry implements exchange.Owner.
func (d *device) Hurry(p *point.Point) {
	if t := d.Task(p); t != nil {
		t.Hurry()
	}
}

// Overheard implements exchange.Owner.
func (d *device) Overheard(sets []wire.Set, at time.Time) {
	d.AnsweredAt, d.awaited = time.Now(), nil
	d.line.port.Worked()
	for _, s := range sets {
		if t := d.Task(s.Point); t != nil {
			t.Pushed = true
		}
	}
	d.publishResult(exchange.Result{Sets: sets, Started: at, At: at}, nil)
}
