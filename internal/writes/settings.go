package writes

import (
	"fmt"
	"slices"
	"time"

	"instrument-bridge/internal/model/point"
)

const (
	// The pause before a repeat goes out again doubles from firstPause to longestPause.
	firstPause   = 10 * time.Second
	longestPause = 10 * time.Minute
)

// setting is what a setting remembers.
type setting struct {
	taken    *taken // nil if there is none
	sentFor  *wish  // the last that went out; nil if none has
	lastSent Time
}

// taken is the value that the instrument is last known to have taken, and what it
// rounded that to. It is forgotten as soon as a reading or a write speaks against it.
type taken struct{ asked, held point.Value }

// wish is one write to a setting together with all its repeats.
type wish struct {
	client  string
	value   point.Value // as the client wrote it
	repeats bool        // it has been repeated
	unarmed bool        // it may be an old one, and never goes out
	latest  *attempt

	verdict Outcome      // of the first write, or of the last that went out
	held    point.Value  // what the instrument had after that
	taken   taken        // if that was the value, perhaps rounded
	told    point.Result // what the client was told last

	pause     time.Duration
	notBefore Time // no repeat goes out
	warned    bool
}

// admitSetting makes a write a new wish, or a repeat of the client's last.
func (m *Machine) admitSetting(it *item) {
	w := it.enterWriter()
	newcomer := it.isNewcomer(w)
	unarmed := newcomer || w.wish == nil && it.isLevel()
	w.level = unheard
	if it.repeat = w.repeats(it) && !unarmed; !it.repeat {
		w.wish = &wish{client: w.client, value: it.Value, unarmed: unarmed}
	}
	if unarmed {
		w.wish.verdict, w.cyclic = firstValueHeld, newcomer
	}
	it.wish, it.news, w.wish.repeats = w.wish, !it.repeat, it.repeat
	if it.repeat && it.Point.newest() == w.wish.latest {
		m.share(it, w.wish.latest)
	} else {
		w.wish.latest = it.try()
	}
}

// newest is the attempt at the point that is last in line; nil if none is under way.
func (p *Point) newest() *attempt {
	for _, it := range slices.Backward(p.device.unfinished) {
		if it.Point == p {
			return it.attempt
		}
	}
	return nil
}

// answerRepeat ends a repeat that needs no look at the instrument, and reports whether it
// did. A PLC's scans are compared with what the polls bring, so they cost the line nothing,
// unless a command rests on them.
func (m *Machine) answerRepeat(it *item) bool {
	p, d := it.Point, it.device()
	if p.spec.Status && it.value.Bool() == d.enabled() && !it.isBehind(func(e *item) bool { return e.Point == p }) {
		m.end(it, Outcome{Unchanged: true})
		return true
	}
	if !it.repeat || !d.reachable() || p.retired || d.active != nil && d.active != it && d.active.Point == p ||
		it.isBehind(func(e *item) bool { return e.Point == p && e.request.client == it.request.client }) {
		return false
	}
	scanning := it.request.form != List && it.writer.rest <= repeatWindow && !it.Merges && !it.leadsCommand(m.now)
	if p.canBeCompared() && !p.spec.ChangesItself && (!scanning || !p.sample.good()) {
		return false
	}
	value, refusal, known := it.convert()
	if !known || refusal.Failed() {
		return false
	}
	it.value = value
	outcome, spared := m.spare(it, it.present())
	if spared {
		m.end(it, outcome)
	}
	return spared
}

// spare reports whether a setting stays off the wire, and with which outcome.
func (m *Machine) spare(it *item, present Sample) (Outcome, bool) {
	p, w := it.Point, it.wish
	switch {
	case p.spec.ChangesItself && (it.repeat || w.unarmed): // rule 10: what is only held is never sent,
		if it.isHeld(present) {
			w.verdict = Outcome{}
		}
		return w.verdict.again(), true
	case p.spec.ChangesItself && it.request.form == List && it.value.Bool(): // and any other 1 of a list always is
		return Outcome{}, false
	case m.resendIsDue(p): // rule 9: some instruments need refreshing
		return Outcome{}, false
	case it.isHeld(present): // rules 8 and 9: what the instrument holds is not sent
		it.held = present.Value
		return Outcome{Unchanged: true}, true
	case !it.repeat: // rule 9: any other write is sent if it differs or cannot be read
		return Outcome{}, false
	}
	// Rule 8: a repeat gets the verdict of the first, and goes out again only after its pause.
	undone := !w.verdict.Failed() && (!present.good() || present.Value != w.held)
	if undone {
		m.warnOfRival(it)
	}
	switch {
	case m.now >= w.notBefore:
		return Outcome{}, false
	case undone:
		return Outcome{Result: point.Refused, State: true, Reason: fmt.Sprintf(
			"not sent: the setting was changed again, so repeats wait for %v", w.pause)}, true
	}
	return w.verdict.again(), true
}

func (m *Machine) resendIsDue(p *Point) bool {
	every := p.spec.Resend
	return every == point.ResendAlways || every > 0 && (p.sentFor == nil || m.now >= p.lastSent+every)
}

// isHeld reports whether the instrument has the item's value, or what it rounds that to.
// Without a reading only a repeat may rely on what was last sent.
func (it *item) isHeld(present Sample) bool {
	t := it.Point.taken
	if !present.good() {
		return it.repeat && t != nil && t.asked == it.value
	}
	now := taken{it.value, present.Value}
	return it.Point.spec.Same(present.Value, it.value) || t != nil && *t == now || it.wish.taken == now
}

// warnOfRival is the end of rule 8: two clients that undo each other are named in a warning.
func (m *Machine) warnOfRival(it *item) {
	p, w := it.Point, it.wish
	if rival := p.sentFor; rival != nil && rival != w && rival.repeats && !w.warned {
		w.warned, rival.warned = true, true
		m.do(Warn{Message: fmt.Sprintf("%s: %s and %s keep writing different values, so both are slowed; let only one of them write it",
			p.name(), min(w.client, rival.client), max(w.client, rival.client))})
	}
}

// endSetting remembers how a write ended, for its repeats.
func (m *Machine) endSetting(it *item) {
	p, w, outcome := it.Point, it.wish, it.outcome
	holds := outcome.Result == point.Done && !it.elsewhere && (it.reached || !it.held.IsNone())
	if holds {
		p.taken = &taken{it.value, it.held}
		w.taken = *p.taken
	}
	if holds || it.reached || !it.repeat && !w.unarmed {
		w.verdict, w.held = outcome, it.held
	}
	if it.reached {
		refreshed := m.resendIsDue(p)
		p.sentFor, p.lastSent = w, m.now
		if !holds || it.repeat && !refreshed {
			w.slowDown(m.now)
		}
	}
	it.news, w.told = it.news || outcome.Result != w.told, outcome.Result
}

// slowDown is rule 8's pause: 10 s, doubling to 10 minutes. It is forgiven after a long peace.
func (w *wish) slowDown(now Time) {
	if now > w.notBefore+2*longestPause {
		w.pause = 0
	}
	w.pause = min(max(2*w.pause, firstPause), longestPause)
	w.notBefore = now + w.pause
}
