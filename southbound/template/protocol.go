// Package template is the protocol of instruments that a profile describes in
// full, by the templates of their requests and replies. docs/profile-reference.md is the
// reference, and the package dialogue reads the templates.
package template

import (
	"errors"
	"slices"
	"time"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/wire"
	"instrument-bridge/southbound/template/internal/dialogue"
	"instrument-bridge/southbound/template/internal/telegram"
)

// Protocol is the protocol "template".
func Protocol() plan.Protocol {
	return plan.Protocol{Name: "template", Compile: func(profile *plan.Profile, root *conf.Table, points []*conf.Table) plan.Dialect {
		d := dialogue.Compile(profile, root, points)
		return &dialect{dialogue: d, traits: traitsOf(d)}
	}}
}

type dialect struct {
	dialogue *dialogue.Dialogue
	traits   wire.Traits
}

// Dialogue is how the simulator gets at the templates.
func (d *dialect) Dialogue() *dialogue.Dialogue { return d.dialogue }

// Resolve makes no points: nothing tells what an unlisted command would do.
func (d *dialect) Resolve(string) (*point.Point, error) {
	return nil, errors.New("the profile has no such command; add a point for it in a profile of your own, which extends this one")
}

func (d *dialect) Bind(device *plan.Device, keys *conf.Table) func() wire.Driver {
	if device.Profile.Address != nil && !device.HasAddress {
		keys.Errorf("", "%s has no address, and its frames need one; add address = NUMBER", device.Name)
	}
	if d.traits.Talks && len(device.Line.Devices) > 1 {
		keys.Errorf("line", "%s sends unasked, and would talk over its neighbours; give it a line of its own", device.Name)
	}
	return func() wire.Driver { return newDriver(d, device) }
}

// traitsOf works out what the line must know, erring towards distrust.
func traitsOf(d *dialogue.Dialogue) wire.Traits {
	// Each reply is compared with all others, which would take too long beyond this.
	const mostCompared = 2000
	var pause time.Duration
	if d.Reply != nil {
		pause = d.Reply.Pause()
	}
	t := wire.Traits{Gap: d.Gap, Talks: d.Messages != nil, Pause: pause, Anonymous: len(d.Exchanges) > mostCompared}
	t.OnlyEvents = t.Talks && !d.Answers() && !slices.ContainsFunc(d.Messages, func(x *dialogue.Exchange) bool { return !x.IsEvent() })
	for _, x := range d.Exchanges {
		for i, step := range x.Steps {
			if step.Reply == nil {
				continue
			}
			t.Echoes = t.Echoes || !x.IsWrite && step.Request != nil && mayEcho(step)
			if !carriesValue(x, step.Reply) {
				continue
			}
			t.Unaddressed = t.Unaddressed || !step.Reply.Has(telegram.Address)
			t.MayShift = t.MayShift || slices.ContainsFunc(step.Reply.Patterns(), (*telegram.Pattern).MayShift)
			t.Anonymous = t.Anonymous || mistakable(d, x, i)
		}
	}
	return t
}

// mayEcho reports whether the reply can be the request, byte for byte. Free text
// can be anything, so there an echoing adapter is the likelier reason.
func mayEcho(step dialogue.Step) bool {
	return slices.ContainsFunc(step.Reply, func(v dialogue.Variant) bool {
		return v.Overlaps(step.Request) && !slices.ContainsFunc(v.Fields(), func(f telegram.Field) bool { return f.Format.IsText() })
	})
}

func carriesValue(x *dialogue.Exchange, reply dialogue.Reply) bool {
	return slices.ContainsFunc(x.Sources, func(s *dialogue.Source) bool {
		return reply.Has(s.Field) || s.Status.Field != "" && reply.Has(s.Status.Field)
	})
}

// mistakable reports whether something else could pass for the reply of step i.
func mistakable(d *dialogue.Dialogue, x *dialogue.Exchange, i int) bool {
	reply := x.Steps[i].Reply
	// With neither start nor checksum, what is left of a damaged frame could.
	if !reply[0].Checked() && d.Reply.Start() == nil {
		return true
	}
	// So could the reply to a question that only another client knows.
	repeats := func(s dialogue.Step) bool { return s.Request != nil && s.Reply != nil && s.Reply[0].Repeats(s.Request) }
	if !slices.ContainsFunc(x.Steps[:i+1], repeats) {
		return true
	}
	return slices.ContainsFunc(d.Exchanges, func(other *dialogue.Exchange) bool {
		switch {
		case other == x:
			return slices.ContainsFunc(slices.Concat(x.Steps[:i], x.Steps[i+1:]), func(s dialogue.Step) bool { return s.Reply.Resembles(reply) })
		case other.IsWrite && x.Point.Command != "" && other.Point.Command == x.Point.Command:
			return false // it confirms the very value that is asked for
		}
		return other.Mistakable(reply)
	})
}
