package search

import (
	"slices"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/writes"
)

// What must hold for commands and stops.

const stopPause = 500 * ms

func (w *world) judgeCommandSend(it *item) {
	r, run := it.request, it.run
	switch {
	case it.value == 0:
		w.fail(ownEdge, "%v goes out for a 0", it.tag)
	case it.tag == stop:
		w.judgeStopSend(it)
	case run.armed == no:
		w.fail(ownEdge, "%v goes out although %s has not armed it", it.tag, r.client.name)
	case len(run.sends) > 0:
		w.fail(ownEdge, "%v goes out a second time for one edge", it.tag)
	case run.first != it && (run.first.ended || w.now > run.first.deadline()):
		w.fail(ownEdge, "%v goes out for a held 1, whose edge has had its attempt", it.tag)
	case it.cancelled || run.first.cancelled:
		w.fail(stopFirst, "start goes out although a stop came while it waited")
	case it.tag == start && r.holdsStop():
		w.fail(stopFirst, "start goes out for a request that has stop at 1")
	case it.tag == start && w.profile.proved && w.pump.holds[remote] == 0 && w.touchedAt[remote] < r.arrived:
		w.fail(ownEdge, "start goes out although what it requires does not hold")
	case w.lacksSetPoint(it):
		w.fail(inOrder, "%v goes out on a speed of %v, which is not that of its request", it.tag, w.pump.holds[speed])
	}
}

// lacksSetPoint reports whether the pump does not hold the speed that lies before a command in its
// request, although there was time to find that out.
func (w *world) lacksSetPoint(it *item) bool {
	r := it.request
	return it.tag != fanStart && !r.troubled && !r.crowded && w.now > w.unsettledTil && w.now-r.arrived < writeTimeout/3 &&
		slices.ContainsFunc(r.items[:it.index], func(x item) bool { return x.tag == speed && !x.satisfiedBy(w.pump.holds[speed]) })
}

func (r *request) holdsStop() bool { return slices.Contains(r.message, write{stop, 1}) }

// judgeStopSend judges a stop that goes out for a held 1.
func (w *world) judgeStopSend(it *item) {
	if len(it.run.sends) == 0 {
		return
	}
	switch last := it.run.sends[len(it.run.sends)-1]; {
	case w.lastStartSent > last.moment || w.linkSince >= last.request.arrived || w.pump.holds[running] == 1 && last.obeyed:
	case last.ended && succeeded(last.result) && w.troubleAt < last.sentAt:
		w.fail(stopPaced, "a confirmed stop goes out again, with no start since")
	case w.now-last.sentAt < stopPause && !last.request.crowded && !it.request.crowded && w.takenTil < last.request.arrived:
		w.fail(stopPaced, "a held stop goes out again after %v", w.now-last.sentAt)
	}
}

// noteEffect is for when the operator has done what a command is expected to. Nobody can tell
// that from the effect of one that is being confirmed.
func (w *world) noteEffect(command tag) {
	if it := w.lastSend[command]; it != nil && !it.ended {
		it.obeyed, w.everObeyed[command] = true, true
	}
}

// cancelStarts marks the starts that wait, and came before a moment.
func (w *world) cancelStarts(before int) {
	for it := range w.openItems {
		if it.tag == start && !it.sent && it.request.moment < before {
			it.cancelled = true
		}
	}
}

// judgeTurn judges that a job takes the line: no stop may be waiting.
func (w *world) judgeTurn(j job) {
	if _, isSend := j.action.(writes.Send); isSend && j.tag == stop {
		return
	}
	for it := range w.openItems {
		r := it.request
		waits := it.tag == stop && it.edge == yes && !it.sent && !r.left && r.layout == w.layout && w.now < it.deadline()
		if waits && !it.isRefusedWhole() && w.linkSince < r.arrived && w.link == point.Online {
			w.fail(stopFirst, "the line is used for %v while the stop of %s waits", j.tag, r.client.name)
		}
	}
}

func (w *world) judgeCommandAnswer(it *item) {
	r, run := it.request, it.run
	followsFailure := false
	for i := range it.index {
		x := &r.items[i]
		if !failed(x.result) && (!x.sent || !it.sent || x.moment < it.moment) {
			continue
		}
		if it.sent && x.tag.device() == it.tag.device() {
			w.fail(inOrder, "%v went out although %v, before it in the request, was not done", it.tag, x.tag)
		}
		followsFailure = followsFailure || x.tag.device() == it.tag.device() || r.client.kind.form != writes.List
	}
	stopFailed := slices.ContainsFunc(r.items, func(x item) bool { return x.tag == stop && failed(x.result) })
	barred := followsFailure || it.tag == start && r.holdsStop() || stopFailed && it.tag != fanStart
	carriedOut := len(run.sends) > 0 && run.sends[0].obeyed

	switch first := run.first; {
	case run.armed == no && (succeeded(it.result) || failed(it.result) && it.hasNoExcuse() && !barred):
		w.fail(sameVerdict, "an unarmed %v gets %q", it.tag, it.result)
	case run.armed == no && it == first && len(r.items) == 1 && it.hasNoExcuse() && w.writeResult != point.NotArmed:
		w.fail(sameVerdict, "after an unarmed %v, write_result reads %q", it.tag, w.writeResult)
	case run.armed == no:
	case succeeded(it.result) && !carriedOut && !w.sharesEdge(it):
		w.fail(commandDone, "%s hears that %v is done, which it is not", r.client.name, it.tag)
	case it.result == point.NotArmed && (run.relocked || run.armed == maybe):
	case it != first && first.ended && failed(first.result) && !failed(it.result) && run.armed == yes:
		w.fail(sameVerdict, "the edge of %v got %q, and the held 1 gets %q", it.tag, first.result, it.result)
	case it != first && first.ended && first.sent && first.result != it.result && it.hasNoExcuse() && !barred:
		w.fail(sameVerdict, "the edge of %v got %q, and the held 1 gets %q", it.tag, first.result, it.result)
	case it.edge == yes && it.hasNoExcuse() && !barred && !it.cancelled && !succeeded(it.result) && (!run.raisedOnOther || run.lowLongAfter):
		w.fail(willing, "the edge of %v gets %q for no reason", it.tag, it.result)
	}
	w.judgeReadsAfter(it)
}

// sharesEdge reports whether the other client had raised the command, with
// success, just before and still held it: two PLCs that raise a command together fire it once.
func (w *world) sharesEdge(it *item) bool {
	if it.run.shared {
		return true
	}
	last := w.lastSend[it.tag]
	it.run.shared = it.run.raisedOnOther && last != nil && last.obeyed && !last.endedLongBefore(it.run.first.request.arrived) &&
		(it.tag != start || w.lastStopDone < last.moment || w.lastStopDone > it.run.first.request.moment)
	return it.run.shared
}

// endedLongBefore reports whether more than 2 s lie between the item's answer and a time.
func (it *item) endedLongBefore(t time.Duration) bool { return it.ended && t > it.answeredAt+2*second }

func (w *world) judgeStopAnswer(it *item) {
	r, run := it.request, it.run
	// A start that was asked for later may have been carried out by the time of the answer.
	startedSince := w.lastStart != nil && w.lastStart.moment > w.lastStopDone && w.lastStart.request.moment < r.moment
	// A held stop may wait out the pause after the last attempt, whoever made that.
	isDue := it.edge == yes || it.before != nil && r.arrived-max(w.stopEndedAt, w.troubleAt) >= stopPause
	switch {
	case it.result == point.NotArmed:
		w.fail(stopHolds, "a stop is turned down as not armed")
	case succeeded(it.result) && (w.lastStopDone == 0 || startedSince):
		w.fail(stopHolds, "%s hears that stop is done, but the pump has not been stopped since its last start", r.client.name)
	case succeeded(it.result) && run.armed == yes && w.lastStopDone < run.first.request.moment:
		w.fail(stopHolds, "%s hears that stop is done, but none was carried out since it raised it", r.client.name)
	case succeeded(it.result) && !it.sent && it.seenRunning && w.pump.holds[running] == 1 && !r.crowded:
		w.fail(stopHolds, "%s hears that stop is done, while the readings show that the pump was started at the panel", r.client.name)
	case succeeded(it.result) && w.lastStopDone < w.lastOutage && w.lastOutage < r.moment:
		w.fail(stopHolds, "%s hears that stop is done, but the pump was off since, and may have started by itself", r.client.name)
	case isDue && !r.troubled && !r.crowded && !succeeded(it.result) && !it.sent:
		w.fail(willing, "stop gets %q and is not sent, for no reason", it.result)
	case it.sent && it.hasNoExcuse() && !succeeded(it.result):
		w.fail(willing, "stop is carried out, and gets %q", it.result)
	}
	if it.sent {
		w.stopEndedAt = w.now
	}
	w.judgeReadsAfter(it)
}

// judgeReadsTrue judges what a command is made to read as.
func (w *world) judgeReadsTrue(t tag) {
	if w.image[t].isTrue && !w.everObeyed[t] {
		w.fail(readsTrue, "%v reads as true, and has not been carried out", t)
	}
}

// judgeReadsAfter judges what a command reads as once its attempt is over.
func (w *world) judgeReadsAfter(it *item) {
	if w.lastSend[it.tag] != it || it.request.crowded || it.request.layout != w.layout {
		return
	}
	if isTrue := w.image[it.tag].isTrue; isTrue && !it.obeyed || !isTrue && succeeded(it.result) && it.hasNoExcuse() {
		w.fail(readsTrue, "%v got %q, and reads as %v", it.tag, it.result, isTrue)
	}
}
