package template

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"instrument-bridge/internal/model/wire"
	"instrument-bridge/southbound/internal/backlog"
	"instrument-bridge/southbound/template/internal/dialogue"
)

// This file gets in step with the instrument. In the backlog each exchange is a
// kind of its own, and a reply fits all kinds that it could pass for.

func (d *driver) Connect(c wire.Conn) error {
	if x := d.dialogue.Connect; x != nil {
		d.backlog.Doubt()
		if err := d.probe(c, x); err != nil {
			return fmt.Errorf("on connecting: %w", err)
		}
	}
	d.greetedAt = time.Now()
	return d.Sync(c)
}

// Sync asks a question whose reply no open one could pass for. Where there is none,
// the true reply would follow a false one, so the line is then left to fall silent.
func (d *driver) Sync(c wire.Conn) error {
	switch {
	case len(d.probes) == 0:
		return d.syncByEar(c)
	case d.needsGreeting():
		return d.Connect(c)
	}
	d.backlog.Doubt()
	i := max(0, slices.IndexFunc(d.probes, func(probe *dialogue.Exchange) bool { return !d.mayBeMistaken(probe) }))
	silence := d.silence(c.Timeout(), d.probes[i])
	ask := func(probe *dialogue.Exchange) error {
		err := d.probe(c, probe)
		if _, refused := errors.AsType[*wire.Refusal](err); refused && d.dialogue.Identify == nil {
			return nil // the instrument is there
		}
		return err
	}
	err := d.backlog.Sync(d.probes[i:i+1], ask)
	if errors.Is(err, backlog.ErrAmbiguous) && d.overdue {
		err = cmp.Or(ask(d.probes[i]), err)
		silence = max(silence, backlog.LateWait(d.slowest, c.Timeout()))
	}
	if errors.Is(err, backlog.ErrAmbiguous) {
		_, err = c.Quiet(silence)
	}
	if d.overdue = err != nil; err == nil {
		d.backlog.Clear()
	}
	return err
}

// probe carries out an exchange while earlier replies may still arrive.
func (d *driver) probe(c wire.Conn, x *dialogue.Exchange) error {
	t := d.newTalk(c, x)
	t.probing = true
	return t.run()
}

// mayBeMistaken reports whether a reply that is still open could pass for that of x.
func (d *driver) mayBeMistaken(x *dialogue.Exchange) bool {
	return slices.ContainsFunc(d.backlog.Open(), func(open *dialogue.Exchange) bool { return open.Mistakable(x.Answer()) })
}

// silence is how long a reply could take that is still to come after the probe's.
func (d *driver) silence(timeout time.Duration, probe *dialogue.Exchange) time.Duration {
	if !d.overdue && d.slowest > 0 {
		return backlog.UsualWait(d.slowest, timeout)
	}
	longest := timeout
	for _, x := range d.backlog.Open() {
		wait := max(timeout, x.Timeout)
		if d.overdue && d.traits.Anonymous && x != d.dialogue.Identify && x.Mistakable(probe.Answer()) {
			wait *= backlog.Lateness
		}
		longest = max(longest, wait)
	}
	return longest
}

// syncByEar is Sync for an instrument that has no harmless question.
func (d *driver) syncByEar(c wire.Conn) error {
	if d.overdue && d.dialogue.Answers() {
		if _, err := c.Quiet(backlog.Lateness * c.Timeout()); err != nil {
			return err
		}
	}
	d.overdue = false
	d.backlog.Clear()
	// One that sends only events shows no sign of life, and is not asked for one.
	if d.streams == nil || d.isStreaming(d.device.Timeout) {
		return nil
	}
	return d.hear(c, d.streams...)
}
