package southbound

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/southbound/internal/exchange"
)

// contact connects to the device, or gets back in step with it.
func (d *device) contact() {
	l, connects := d.line, d.step() == exchange.Unknown
	r := l.cable.Contact(d.station, l.schedule.ProbeTimeout(d.Device, l.cable.Strays))
	if r.Err == nil && connects && d.plan.Profile.Identity != nil {
		if r.Sets, r.Err = nil, d.identify(); r.Err != nil {
			d.station.Disconnect()
		}
	}
	if r.Err != nil {
		if d.fail(r) && d.Online { // it may have been off, and lost its settings
			d.forget(slices.DeleteFunc(slices.Clone(d.plan.Points), func(p *point.Point) bool { return p.Access != point.WriteOnly }))
		}
		return
	}
	if endedBySilence := time.Since(r.At) >= d.plan.Timeout; endedBySilence && l.port.MayBeBehind() {
		l.closePort()
		return
	}
	if connects {
		d.ReadAnew(!d.Online, time.Now())
	} else if d.Failures == 0 {
		l.port.Worked() // on a line that has little to poll
	}
	if !d.Online {
		d.book.Reset()
		d.image.SetLink(point.Online, "")
	}
	l.schedule.Contacted(d.Device, r.At.Sub(r.AskedAt), time.Now())
	d.publishResult(r, nil)
}

// identify reads what the profile's identity rests on, before anything is served.
func (d *device) identify() error {
	for _, c := range d.plan.Profile.Identity {
		if d.step() != exchange.InStep {
			return errors.New("its identity cannot be read while other replies could pass for its own")
		}
		if t := d.Task(c.Point); t != nil {
			r := d.line.cable.Read(d.station, t.Read, func() string { return "identify by " + t.String() })
			if err := cmp.Or(r.Err, d.book.Identify(r.Sets)); err != nil {
				return err
			}
		}
	}
	return nil
}

// fail counts a call that went wrong, and reports whether that says anything about the device.
func (d *device) fail(r exchange.Result) bool {
	l := d.line
	if errors.Is(r.Err, exchange.ErrClosing) || errors.Is(r.Err, exchange.ErrYielded) {
		return false
	}
	problem := d.explain(r.Err)
	d.image.CountError(problem)
	if l.cable.Broken != nil {
		return true
	}
	l.schedule.Failed(d.Device, l.cable.Strays, time.Now())
	// One question that goes unanswered says nothing about the others.
	wasOnline, noContact := d.Online, d.step() == exchange.Unknown
	if noContact && d.Failures > l.settings.Retries && !l.port.Waking(time.Now()) {
		d.loseLink(problem, time.Since(r.Started))
	}
	alone := !slices.ContainsFunc(l.devices, func(other *device) bool { return other != d && other.Online && other.Failures == 0 })
	if (alone || wasOnline) && l.port.Failed(r.Started, time.Now(), noContact && alone) {
		l.closePort()
	}
	return true
}

// loseLink takes the device offline, until the next probe of the given cost is due.
func (d *device) loseLink(problem string, cost time.Duration) {
	d.line.schedule.Lost(d.Device, cost, time.Now())
	d.station.Disconnect()
	d.image.SetLink(point.NoAnswer, problem)
	if d.outage.IsNews(problem) {
		d.line.log.Warn(d.plan.Name + ": " + problem)
	}
}

func (d *device) explain(err error) string {
	return "no answer " + d.plan.Where() + "; " + cmp.Or(d.line.port.Advice(), d.line.cable.Explain(err))
}
