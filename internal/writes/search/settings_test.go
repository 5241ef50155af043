package search

import (
	"slices"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/writes"
)

// What must hold for settings.

const (
	firstPause   = 10 * time.Second
	longestPause = 10 * time.Minute
	// mostAnHour is for a cyclic client that keeps to one value. The pauses allow
	// 13 in the first hour; the rest is for their starting afresh after a long peace.
	mostAnHour = 30
)

// judgeSettingSend judges a write of v, which is in the clients' unit.
func (w *world) judgeSettingSend(it *item, v float64) {
	t, r, run := it.tag, it.request, it.run
	holds, touched := w.pump.holds[t], w.touchedAt[t] >= r.arrived
	var last *item
	if len(run.sends) > 0 {
		last = run.sends[len(run.sends)-1]
	}
	isRefresh := t == display || t == lease && (last == nil || w.now-last.sentAt >= resendPeriod-writeTimeout)
	isNewNought := t == zero && it.value == 1 && r.client.kind.form == writes.List
	switch {
	case t == flags && int(v) != int(holds)|int(it.value) && !touched:
		w.fail(asAsked, "bit %v is set in flags of %v, and %v goes out", it.value, holds, v)
	case t != flags && !it.satisfiedBy(v) && (t != pressure || w.touchedAt[unit] < r.arrived):
		w.fail(asAsked, "%v = %v is asked for, and the instrument is sent what it takes as %v", t, it.value, v)
	case run.leftOver:
		w.fail(ownEdge, "zero = %v goes out, which %s may only have been holding", it.value, r.client.name)
	case t == zero && it.repeat == yes:
		w.fail(asAsked, "a repeat of zero goes out")
	case isRefresh || isNewNought:
		return
	case t == offset && it.repeat == yes && last != nil && last == w.lastSend[t] && last.confirmed && w.troubleAt < last.sentAt:
		w.fail(asAsked, "a repeat of offset goes out, which nothing has undone")
	case t != offset && it.heldAtAll && (it.seemedSo || it.repeat == no) && holds == it.value && w.image[t].good && !r.troubled && !r.crowded && w.now > w.unsettledTil:
		w.fail(asAsked, "%v = %v goes out, which the instrument holds", t, it.value)
	}
	if t.isReadable() && it.heldAtAll && holds == it.value && it.readsOffered(w) {
		w.fail(asAsked, "%v = %v goes out, which the instrument holds and would have told", t, it.value)
	}
	if t != lease {
		w.judgePace(it, last)
	}
}

// readsOffered reports whether the bridge had no reading of the setting, and could have had one for the asking.
func (it *item) readsOffered(w *world) bool {
	return it.unreadable && !it.request.troubled && !it.request.crowded && w.pump.mood == obeys && w.now > w.unsettledTil
}

// judgePace judges how soon a repeat goes out again, and how often a cyclic client's do.
func (w *world) judgePace(it, last *item) {
	run, c := it.run, it.request.client
	if c.period > 0 && !it.isMeantAnew() {
		run.cyclicSends = append(run.cyclicSends, w.now)
		if n := len(run.cyclicSends); n > mostAnHour && w.now-run.cyclicSends[n-1-mostAnHour] < time.Hour {
			w.fail(bounded, "%s has caused more than %d writes of %v = %v within an hour", c.name, mostAnHour, it.tag, it.value)
		}
	}
	if it.repeat != yes || last == nil || last.request.moment < run.repeatingSince {
		return
	}
	since := w.now - last.sentAt
	if run.pause == 0 && last.ended && failed(last.result) && last.hasVerdict {
		run.pause = firstPause
	}
	// The pause may be counted from the request, which came before its write.
	if since < run.pause-(last.sentAt-last.request.arrived) {
		w.fail(bounded, "a repeat of %v = %v goes out %v after the last, where %v is the least", it.tag, it.value, since, run.pause)
	}
	if since >= longestPause && succeeded(last.result) || since >= 2*longestPause {
		run.pause = 0 // after a long peace the count may start afresh
	}
	run.pause = min(max(2*run.pause, firstPause), longestPause)

	if other := w.lastSend[it.tag]; other.request.client != c && other.repeat == yes && other.obeyed && succeeded(other.result) &&
		!it.satisfiedBy(other.to) && w.touchedAt[it.tag] < last.sentAt && w.troubleAt < last.sentAt && succeeded(last.result) {
		if run.undid++; run.undid > 2 && !w.warnedOfBoth {
			w.fail(reported, "the clients keep undoing each other's %v, and no warning names them", it.tag)
		}
	}
}

func (w *world) judgeSettingAnswer(it *item) {
	t, r, run := it.tag, it.request, it.run
	var last *item
	if len(run.sends) > 0 {
		last = run.sends[len(run.sends)-1]
	}
	if succeeded(it.result) && !w.mayBeCalledDone(it, last) {
		w.fail(settingSet, "%s hears that %v = %v is done, and the instrument holds %v", r.client.name, t, it.value, w.pump.holds[t])
	}
	if it.write == on(zero) && it.sent && !it.obeyed && !it.hasVerdict && it.from == 1 && it.seemedSo && w.touchedAt[t] < r.arrived && !r.crowded && succeeded(it.result) {
		w.fail(commandDone, "%s hears that a new nought is taken, which never arrived", r.client.name)
	}
	run.wasDone = run.wasDone || succeeded(it.result)
	if run.leftOver {
		if failed(it.result) && it.hasNoExcuse() {
			w.fail(sameVerdict, "an unarmed zero gets %q", it.result)
		}
		return
	}
	if endedElsewhere := it.sent && it.confirmed && it.to != it.from && !it.satisfiedBy(it.to); endedElsewhere && w.onlyClamped(it) {
		if !it.hasLog {
			w.fail(reported, "%v = %v ended at %v, which the log does not say", t, it.value, it.to)
		}
		if t == trim && !succeeded(it.result) {
			w.fail(willing, "trim has no verify and has moved, and gets %q", it.result)
		}
	}
	if t != zero && w.now-max(run.askedSince, w.troubleAt, w.touchedAt[t], w.otherThan(r.client).askedAt[t]) > longestPause+2*time.Minute && !it.wasHeld {
		w.fail(arrives, "%s has long been asking a willing instrument for %v = %v, which holds %v", r.client.name, t, it.value, w.pump.holds[t])
	}
	if it.repeat == no && !it.sent && w.pump.mood == hidesValues && w.moodSince < r.arrived && r.isAloneOnFreeLine(w) && t != flags && t != pressure && !it.isRefusedWhole() {
		w.fail(willing, "%v cannot be read, and is not sent", t)
	}
	if it.hasNoExcuse() {
		w.judgeWithoutExcuse(it, last)
	}
}

func (r *request) isAloneOnFreeLine(w *world) bool {
	return !r.crowded && !r.left && len(r.items) == 1 && w.link == point.Online && w.upsetAt < r.arrived-writeTimeout && !w.pump.missesRead
}

// onlyClamped reports whether the instrument's limit is all that befell a write.
func (w *world) onlyClamped(it *item) bool {
	return w.pump.mood == clamps && max(w.moodSince, w.upsetAt, w.touchedAt[it.tag]) < it.request.arrived && !it.request.crowded && !it.request.left
}

// mayBeCalledDone says what success may mean.
func (w *world) mayBeCalledDone(it, last *item) bool {
	t := it.tag
	hasMoved := last != nil && last.to != last.from
	switch {
	case it.wasHeld:
		return true
	case it.sent && it.obeyed && t == trim && (hasMoved || w.touchedAt[t] >= it.request.arrived):
		return true // it ended elsewhere, and the profile does not verify
	case it.sent && t == trim && it.repeat != no && slices.ContainsFunc(it.run.sends, func(x *item) bool {
		return x != it && x.ended && succeeded(x.result) && x.to == it.to
	}):
		return true // a repeat ended where the first did
	case it.sent && t == trim && w.touchedAt[t] >= it.request.arrived:
		return true // nobody can tell who moved it
	case it.sent || it.repeat == no:
		return false
	case it.touchedLast && last != nil && last.ended && last.answeredAt == w.now && succeeded(last.result):
		return true // it shares the verdict of the first, and the operator came while that was being read back
	case t == zero:
		return it.run.wasDone || !it.before.ended || it.seemedSo // the verdict of the first
	case t == trim && last != nil && succeeded(last.result) && (w.pump.holds[t] == last.to || w.image[t].value == last.to || w.touchedAt[t] >= last.request.arrived):
		return true
	}
	// What the operator did has yet to be polled, or cannot be read at all.
	return t != offset && it.touchedLast && (it.seemedSo || !w.image[t].good || it.unreadable)
}

// judgeWithoutExcuse judges a write that had a willing instrument and the line to itself.
func (w *world) judgeWithoutExcuse(it, last *item) {
	t, run := it.tag, it.run
	knownUndone := !it.wasHeld && !it.seemedSo && t != offset
	switch {
	case it.sent && !succeeded(it.result), it.repeat == no && !succeeded(it.result):
		w.fail(willing, "%v = %v gets %q for no reason", t, it.value, it.result)
	case it.sent:
	case it.repeat == no && (t == offset || t == zero && it.value == 1 && it.request.client.kind.form == writes.List):
		w.fail(willing, "%v = %v is no repeat, and is not sent", t, it.value)
	case it.heldAtAll && it.seemedSo && it.value == w.pump.holds[t] && !succeeded(it.result):
		w.fail(willing, "a repeat of %v = %v, which holds, gets %q", t, it.value, it.result)
	case t == zero:
	case t == display && (last == nil || succeeded(last.result)):
		w.fail(willing, "display has resend = \"always\", and is not sent")
	case t == lease && last != nil && last == w.lastSend[t] && succeeded(last.result) && w.now-last.answeredAt > resendPeriod:
		w.fail(willing, "lease was last sent %v ago, and is not sent", w.now-last.sentAt)
	case it.repeat != yes:
	case last == nil && (knownUndone || t == offset && !it.wasHeld):
		w.fail(arrives, "%v = %v has never been sent, and its repeat is not either", t, it.value)
	case knownUndone && len(run.sends) == 1 && last == run.first && succeeded(last.result) && last.satisfiedBy(last.to):
		w.fail(arrives, "%v = %v has been undone for the first time, and its repeat is not sent", t, it.value)
	}
}

// judgeServed judges a value that clients can read as good.
func (w *world) judgeServed(t tag, v float64) {
	if last := w.lastSend[t]; last != nil && last.obeyed && w.touchedAt[t] < last.request.arrived && v != w.pump.holds[t] && w.exchange == nil {
		w.fail(noOldValue, "%v reads as a good %v, after the write that made it %v", t, v, w.pump.holds[t])
	}
}
