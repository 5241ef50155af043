// Package backlog gets back in step with an instrument that answers in order.
//
// A driver sorts its questions into kinds, by what their replies have in common:
// a command word, a length, or only whether it is the identity. A reply settles
// the earliest open question of its kind, and all before that. Sync asks harmless
// questions, the probes, until nothing is open that could pass for a reading.
package backlog

import (
	"errors"
	"slices"
	"time"
)

const (
	// mostAlike is how many replies of one kind an instrument is thought able to
	// hold back in a row. Beyond that, the questions were never received.
	mostAlike = 8
	// mostOpen bounds the record. Only questions that keep failing lengthen it.
	mostOpen = 4 * mostAlike
	// Lateness is how many times as long a late reply is given. An instrument that was late once may well be late again.
	Lateness = 3
	// replyMargin is added to the usual time of a reply, for adapters and networks.
	replyMargin = 50 * time.Millisecond
)

// ErrAmbiguous says that the instrument answers, but no probe can be told from
// what is open. Only a silence shows then that nothing is left. After a timeout, one more
// probe goes before it: an instrument that is too slow would outlast the silence, but cannot answer twice in a row.
var ErrAmbiguous = errors.New("no question has a reply of its own kind")

// UsualWait is the time within which a reply comes that is not late, from an
// instrument whose replies have so far taken up to slowest.
func UsualWait(slowest, timeout time.Duration) time.Duration {
	return min(timeout, 2*slowest+replyMargin)
}

// LateWait is the silence after a timeout that rules out a further reply of that instrument. Only one
// that has always been far within its timeout is likelier to have lost a reply than to be late with it.
func LateWait(slowest, timeout time.Duration) time.Duration {
	const farWithin = 10
	return min(max(timeout, farWithin*slowest), Lateness*timeout)
}

// Backlog knows which kinds of reply may still come. Its zero value has none.
type Backlog[K comparable] struct {
	// Inert are the kinds whose replies the driver never takes for another's.
	Inert []K

	open         []K // oldest first
	beforeAnswer []K // what was open before the last reply, until the next question
}

// Asked notes a question. Even one whose sending failed may have arrived.
func (b *Backlog[K]) Asked(kind K) {
	b.beforeAnswer = b.beforeAnswer[:0]
	if n := len(b.open); n < mostAlike || slices.ContainsFunc(b.open[n-mostAlike:], func(k K) bool { return k != kind }) {
		b.open = append(slices.Delete(b.open, 0, max(0, n+1-mostOpen)), kind)
	}
}

// Answered notes a reply of one kind.
func (b *Backlog[K]) Answered(kind K) { b.AnsweredAny(func(k K) bool { return k == kind }) }

// AnsweredAny notes a reply that fits several kinds, as an error may.
func (b *Backlog[K]) AnsweredAny(fits func(K) bool) {
	b.beforeAnswer = append(b.beforeAnswer[:0], b.open...)
	b.open = slices.Delete(b.open, 0, slices.IndexFunc(b.open, fits)+1)
}

// Doubt takes the last reply back: it may have been a copy, or noise.
func (b *Backlog[K]) Doubt() {
	if len(b.beforeAnswer) > 0 {
		b.open, b.beforeAnswer = append(b.open[:0], b.beforeAnswer...), b.beforeAnswer[:0]
	}
}

// Clear notes a silence after which no reply is reckoned with.
func (b *Backlog[K]) Clear() { b.open, b.beforeAnswer = b.open[:0], b.beforeAnswer[:0] }

// Open lists the kinds of reply that may still come, until the next call that notes something.
func (b *Backlog[K]) Open() []K { return b.open }

// IsOpen reports whether a reply of this kind may still come.
func (b *Backlog[K]) IsOpen(kind K) bool { return slices.Contains(b.open, kind) }

// Settled reports whether nothing can come that could pass for another reply.
func (b *Backlog[K]) Settled() bool {
	return !slices.ContainsFunc(b.open, func(k K) bool { return !slices.Contains(b.Inert, k) })
}

// Sync asks probes until all is settled, and at least one. It doubts the last
// reply, as the line may. The function ask calls Asked and Answered like any
// other exchange. Among probes that are as good, the first is asked.
func (b *Backlog[K]) Sync(probes []K, ask func(probe K) error) error {
	b.Doubt()
	for range 2 * mostAlike {
		probe := probes[0]
		if !b.Settled() {
			probe = slices.MaxFunc(probes, func(p, q K) int { return b.reach(p) - b.reach(q) })
		}
		err := ask(probe)
		b.beforeAnswer = b.beforeAnswer[:0]
		if err != nil || b.Settled() {
			return err
		}
		if len(probes) == 1 && !slices.Contains(b.Inert, probe) {
			break
		}
	}
	return ErrAmbiguous
}

// reach is how many open questions a reply to the probe would settle, besides one of its own kind.
func (b *Backlog[K]) reach(probe K) int {
	if i := slices.Index(b.open, probe); i >= 0 {
		return i
	}
	return len(b.open)
}
