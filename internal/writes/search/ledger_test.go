package search

import (
	"fmt"
	"math"
	"strings"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/writes"
)

// A ledger is what an observer with a view of all has noted.
type ledger struct {
	moment  int // counts what happens, to order what shares an instant
	lastID  writes.RequestID
	layout  uint64 // counts the reloads that put another instrument in the pump's place
	open    []*request
	answers []writes.Answer

	lastSend    [tags]*item
	everObeyed  [tags]bool
	lastStart   *item         // that the pump carried out
	haltShown   bool          // a reading has shown the pump at rest since the last stop went out
	stopEndedAt time.Duration // when a stop that went out was last answered

	// Moments.
	lastStartSent int // on the wire, whatever came of it
	lastStopDone  int // by the pump
	lastOutage    int // the link went down

	// When the bridge last had an excuse.
	troubleAt    time.Duration       // of any kind
	moodSince    time.Duration       // the pump changed its mood
	upsetAt      time.Duration       // the end of any other trouble
	linkSince    time.Duration       // the link changed
	touchedAt    [tags]time.Duration // the operator set a point
	unsettledTil time.Duration       // a write without a verdict may still show

	watchdog     watchdog
	writeResult  point.Result
	warnedOfBoth bool // a warning has named the two clients
	wasLocked    bool // since the bridge started
}

type request struct {
	id      writes.RequestID
	client  *client
	message message
	items   []item
	arrived time.Duration
	moment  int
	layout  uint64

	stalled  time.Duration // how long the program has stood still since
	left     bool
	faulty   bool // an item is out of range or locked
	troubled bool // the instrument, the line or the bridge was not at its best meanwhile
	crowded  bool // another request was open meanwhile
}

func (r *request) String() string { return fmt.Sprintf("%s's request %v", r.client.name, r.message) }

// A certainty leaves room where the rules do.
type certainty int

const (
	no certainty = iota
	maybe
	yes
)

type item struct {
	write
	request *request
	index   int
	run     *run
	before  *item // the client's last write of this value here, if it wrote no other since
	faulty  bool
	edge    certainty // of a command
	repeat  certainty // of a setting

	seenRunning bool // the pump was, by the last reading before the request
	cancelled   bool // by a stop
	wasHeld     bool // at some time while the request was open
	seemedSo    bool // the last reading before the request showed what it asks for
	unreadable  bool // there was no such reading
	touchedLast bool // the operator, not the bridge, had set it last
	heldAtAll   bool // all the time from the request to its write

	sent       bool
	sentAt     time.Duration
	moment     int
	confirmed  bool
	hasVerdict bool // the instrument answered, if only to refuse
	obeyed     bool
	from, to   float64 // what the instrument held before and after
	hasLog     bool    // with both values

	ended      bool
	answeredAt time.Duration
	result     point.Result
}

func succeeded(r point.Result) bool { return r == point.Done }

func failed(r point.Result) bool { return r != point.Done && r != point.Pending && r != point.NotArmed }

// satisfiedBy reports whether an instrument that holds v has what the write asks for, but for rounding.
func (x write) satisfiedBy(v float64) bool {
	if x.tag == flags {
		return int(v)&int(x.value) != 0
	}
	return math.Abs(v-x.value) < 1
}

// trouble notes that the open requests have an excuse to fail.
func (w *world) trouble() {
	w.troubleAt = w.now
	for _, r := range w.open {
		r.troubled = true
	}
}

func (w *world) isTroubled() bool {
	return !w.pump.isWilling() || w.link != point.Online || w.now < w.takenTil ||
		w.exchange != nil && w.exchange.ends > w.now+exchangeTime
}

// enter notes a request, and what each of its items is by the words of the rules.
func (w *world) enter(c *client, m message, arrived time.Duration) *request {
	w.lastID++
	w.moment++
	r := &request{id: w.lastID, client: c, message: m, items: make([]item, len(m)), arrived: arrived, moment: w.moment,
		layout: w.layout, troubled: w.isTroubled() || arrived < w.now, crowded: len(w.open) > 0 || w.now < w.watchdog.busyTil}
	if w.isTroubled() {
		w.troubleAt = w.now
	}
	for _, other := range w.open {
		other.crowded = true
	}
	for i, x := range m {
		faulty := x.value > highest || w.profile.locked && x.tag.isLockable()
		r.items[i] = item{write: x, request: r, index: i, faulty: faulty}
		r.faulty = r.faulty || faulty
	}
	for i := range r.items {
		it := &r.items[i]
		w.follow(c, it)
		it.wasHeld = it.satisfiedBy(w.pump.holds[it.tag])
		it.heldAtAll, it.seenRunning = it.wasHeld, (w.profile.proved || w.profile.signed && w.haltShown) && w.image[running].reading == reading{1, true}
		last := w.lastSend[it.tag]
		it.touchedLast = w.touchedAt[it.tag] > 0 && (last == nil || last.sentAt <= w.touchedAt[it.tag] || !last.obeyed)
		it.unreadable = !w.image[it.tag].good
		it.seemedSo = w.image[it.tag].good && it.satisfiedBy(w.image[it.tag].value)
		if it.tag == stop && it.edge == yes && !it.isRefusedWhole() {
			w.cancelStarts(r.moment)
		}
	}
	w.open, c.last = append(w.open, r), r
	return r
}

// isRefusedWhole reports whether the check turns the item down, for its own fault or its block's.
func (it *item) isRefusedWhole() bool {
	return it.faulty || it.request.faulty && it.request.client.kind.form != writes.List
}

// noteSend notes what a write did at the instrument.
func (w *world) noteSend(it *item, t tag, before float64, verdict writes.Outcome, obeyed bool) {
	w.moment++
	it.sent, it.sentAt, it.moment = true, w.now, w.moment
	it.confirmed, it.obeyed = succeeded(verdict.Result), obeyed
	it.hasVerdict = verdict.Result != point.Unanswered
	w.everObeyed[t] = w.everObeyed[t] || obeyed
	it.from, it.to = before, w.pump.holds[t]
	it.run.sends = append(it.run.sends, it)
	w.lastSend[t] = it
	switch t {
	case start:
		if w.lastStartSent = w.moment; obeyed {
			w.lastStart = it
		}
	case stop:
		w.haltShown = false
		if w.cancelStarts(it.request.moment); obeyed {
			w.lastStopDone = w.moment
		}
	default:
		w.noteChange(t)
	}
	if !it.confirmed {
		w.trouble()
	}
	if !it.hasVerdict {
		w.upset(replyTimeout)
		w.unsettledTil = w.now + replyTimeout + settle
	}
}

// noteChange is for when the instrument may hold another value.
func (w *world) noteChange(t tag) {
	for it := range w.openItems {
		if it.tag == t {
			holds := it.satisfiedBy(w.pump.holds[t])
			it.wasHeld, it.heldAtAll = it.wasHeld || holds, it.heldAtAll && holds
		}
	}
}

func (w *world) openItems(yield func(*item) bool) {
	for _, r := range w.open {
		for i := range r.items {
			if !yield(&r.items[i]) {
				return
			}
		}
	}
}

func (w *world) logged(a writes.Log) {
	if it := w.lastSend[w.tagOf(a.Point)]; it != nil && it.to != it.value && !it.tag.isCommand() {
		it.hasLog = it.hasLog || strings.Contains(a.Reason, fmt.Sprint(it.to*w.pump.factor(it.tag)))
	}
}
