package exchange

import (
	"bytes"
	"slices"
	"time"
)

// trust is the state machine that decides whether a reply is believed. It does
// no I/O and has no clock: it is told what crosses the line, and when.
type trust struct {
	alwaysWary bool
	burst      time.Duration // the silence after which no copy of a frame can follow
	stations   []*stationTrust

	strayAt, foreignAt time.Time     // the last of each
	unexplainedAt      time.Time     // the last stray that was neither a copy nor late, whatever its replies name
	noises             int           // counts the runs of noise
	foreigners         int           // foreign replies in a row
	longestPause       time.Duration // between them

	request, frame []byte    // the last on the line
	frameAt        time.Time // when that frame ended
	repliedAt      time.Time
	questions      questions

	evidence
}

// evidence is what has been seen of the present call of a driver.
type evidence struct {
	asked        *stationTrust
	purpose      purpose
	requests     int
	commanded    bool      // the call has come to its command
	question     *question // of the present request, if it is remembered
	sentAt       time.Time
	untimed      bool   // nobody knows how long the last reply should have taken
	before       []byte // the frame before the present request
	silent       bool   // no copy of that frame can follow the request
	mayBeCopy    bool   // a reply may be such a copy
	hasRival     bool   // another frame could have been the reply as well
	damaged      bool   // bytes were lost or added where no checksum would show it, or the reply may be part of the noise
	mayBeShifted bool   // as for the last reply, which only a silence can clear
	noiseSize    int
}

func (t *trust) state(now time.Time) State {
	sinceForeign := now.Sub(t.foreignAt)
	switch {
	case t.foreigners >= crowd && sinceForeign < min(max(3*t.longestPause, shortestCrowd), crowdWindow):
		return Crowded
	case sinceForeign < warySpell:
		return Suspicious
	case t.alwaysWary || now.Sub(t.strayAt) < warySpell:
		return Wary
	}
	return Sound
}

func (t *trust) step(s *stationTrust, now time.Time) Step {
	mayBeLate := func(other *stationTrust) bool { return other.step == OutOfStep || now.Before(other.readingUntil) }
	strangerCouldPass := s.anonymous && t.state(now) == Crowded
	neighbourCouldPass := s.unaddressed && slices.ContainsFunc(t.stations, mayBeLate)
	if s.step == InStep && (strangerCouldPass || neighbourCouldPass || now.Before(s.drainedAt)) {
		return Held
	}
	return s.step
}

// rivalTime is the silence after a reply within which the station's own would follow a foreign one.
func (t *trust) rivalTime(s *stationTrust) time.Duration { return min(s.slowest, s.timeout) + t.burst }

// begin opens a call.
func (t *trust) begin(s *stationTrust, p purpose) {
	t.evidence = evidence{asked: s, purpose: p, before: t.before[:0]}
}

// silenceBefore is how long the line must have been silent before a request.
func (t *trust) silenceBefore(request []byte, now time.Time) time.Duration {
	switch state := t.state(now); {
	case t.mayBeShifted:
		return t.silenceAfter(now)
	case state == Sound:
		return 0
	case !t.asked.anonymous: // only the reply to the same question can pass
		if !bytes.Equal(request, t.request) {
			return 0
		}
	case t.requests > 0:
		return max(t.silenceAfter(now), t.burst)
	case t.purpose == toRead: // a copy will stand out, unless the true reply is likely to equal it
		if q := t.questions[string(request)]; q != nil && q.reply != nil && !q.repeated && !bytes.Equal(q.reply, t.frame) {
			return 0
		}
	}
	return t.burst
}

// silenceAfter is how long the line must stay silent for a reply to count.
func (t *trust) silenceAfter(now time.Time) time.Duration {
	switch fearsRival := t.asked.anonymous && t.state(now) >= Suspicious; {
	case fearsRival && t.untimed:
		return t.asked.timeout
	case fearsRival:
		return t.rivalTime(t.asked)
	case t.mayBeShifted:
		return t.burst
	}
	return 0
}

// fearsOthersVerdict reports whether a write's reply may be somebody else's. "OK" and "no" name no question, even where readings do.
func (t *trust) fearsOthersVerdict(now time.Time) bool { return now.Sub(t.unexplainedAt) < warySpell }

// sent notes a request that follows a silence of the given length.
func (t *trust) sent(request []byte, silence time.Duration, now time.Time) {
	t.noteSilence(t.asked, now)
	t.requests++
	t.request, t.before = append(t.request[:0], request...), append(t.before[:0], t.frame...)
	t.silent, t.sentAt, t.question, t.untimed = silence >= t.burst, now, nil, false
	if s := t.asked; (s.anonymous || s.mayShift) && !t.commanded {
		t.question = t.questions.of(request)
	}
}

// noteSilence notes if a reply that was left over would have shown by now.
func (t *trust) noteSilence(s *stationTrust, now time.Time) {
	last := s.repliedAt
	if s.unaddressed {
		last = t.repliedAt
	}
	if now.Sub(last) >= t.rivalTime(s) {
		s.mayLagSince = time.Time{}
	}
}

// replied notes a frame that the driver took, which ended so long after the request began.
func (t *trust) replied(frame []byte, latency time.Duration, now time.Time) {
	s, q := t.asked, t.question
	t.untimed = q != nil && q.slowest == 0 && t.purpose != toContact
	if t.purpose != toContact || s.step == InStep { // else it may have stood behind a late one
		t.noteLatency(latency)
	}
	if s.repliedAt, s.heardAt, t.repliedAt = now, now, now; s.mayLagSince.IsZero() {
		s.mayLagSince = now
	}
	repeated := bytes.Equal(frame, t.before)
	t.mayBeCopy = t.mayBeCopy || repeated && !t.silent && s.anonymous && t.state(now) >= Wary
	if q != nil {
		t.mayBeShifted = s.mayShift && t.purpose != toContact && q.looksShifted(frame, t.noises)
		q.reply, q.repeated, q.noises = append(q.reply[:0], frame...), repeated, t.noises
	}
	t.frame, t.frameAt = append(t.frame[:0], frame...), now
}

// noteLatency notes how long the present request has taken to be answered. One slow question among many quick ones keeps its own time.
func (t *trust) noteLatency(latency time.Duration) {
	if q := t.question; q != nil {
		q.slowest = slowestOf(q.slowest, latency)
		latency = q.slowest
	}
	t.asked.slowest = slowestOf(t.asked.slowest, latency)
}

// noise notes so many bytes that belong to no frame, or with 0, a frame whose start is not known.
func (t *trust) noise(size int) {
	t.noises++
	if s := t.asked; t.requests > 0 {
		t.noiseSize += size
		t.damaged = t.damaged || t.noiseSize > s.noiseAllowed()
	}
}

// stray notes a frame that nobody took, which any of the senders may have sent.
// It is foreign if it is neither a copy nor a late reply, and could pass for a reading.
func (t *trust) stray(frame []byte, senders []*stationTrust, began, now time.Time) (foreign bool) {
	mayBeCopy := bytes.Equal(frame, t.frame) && began.Sub(t.frameAt) <= t.burst || bytes.Equal(frame, t.request)
	t.strayAt, t.frame, t.frameAt = now, append(t.frame[:0], frame...), now
	if t.requests > 0 && t.asked.anonymous && slices.Contains(senders, t.asked) {
		if t.hasRival = true; t.purpose != toContact {
			t.noteLatency(now.Sub(t.sentAt)) // it may be the station's own reply
		}
	}
	// Before the first contact it may be a refusal of the greeting, or owed to an earlier run.
	if mayBeCopy || t.requests > 0 && t.asked.step == Unknown {
		return false
	}
	if i := slices.IndexFunc(senders, func(s *stationTrust) bool { return s.lateReplies > 0 }); i >= 0 {
		senders[i].lateReplies--
		senders[i].noteLateReply(now)
		return false
	}
	if len(senders) > 0 {
		t.unexplainedAt = now
	}
	if !slices.ContainsFunc(senders, func(s *stationTrust) bool { return s.anonymous }) {
		return false
	}
	t.noteForeign(now)
	return true
}

// noteForeign counts a reply that is, or may well be, somebody else's.
func (t *trust) noteForeign(now time.Time) {
	if pause := now.Sub(t.foreignAt); pause > crowdWindow {
		t.foreigners, t.longestPause = 1, 0
	} else {
		t.foreigners, t.longestPause = t.foreigners+1, max(t.longestPause, pause)
	}
	t.foreignAt = now
}

// doubtful reports whether a reply of the present call may belong to another question.
func (t *trust) doubtful() bool { return t.mayBeCopy || t.hasRival || t.damaged }

// answered ends a read in which the driver found no fault, and reports whether it is believed.
func (t *trust) answered() bool {
	s := t.asked
	switch {
	case !t.doubtful():
		s.lateReplies = 0 // it answers in order
		return true
	case !t.hasRival:
		s.lateReplies++
	}
	s.step = OutOfStep
	return false
}

// interrupted ends a call that was given up between two exchanges.
func (t *trust) interrupted() { t.asked.step = min(t.asked.step, OutOfStep) }

// failed ends a call whose last question has no reply that can be used.
func (t *trust) failed(now time.Time) {
	s := t.asked
	s.falters = s.falters || s.anonymous && !s.failedAt.IsZero() && s.heardAt.After(s.failedAt)
	s.failedAt = now
	s.lateReplies, s.replyUntil = min(s.lateReplies+1, mostLateReplies), s.lateUntil(now)
	if t.purpose != toContact || s.step == OutOfStep && now.After(s.readingUntil) {
		s.readingUntil = s.lateUntil(now)
	}
	s.verdictIsLate = s.verdictIsLate || t.purpose >= toWrite
	if s.step = min(s.step, OutOfStep); t.purpose == toContact {
		s.step = Unknown // it may have been off, or been replaced
	}
}

// synced ends a Connect or Sync that was answered. That cancels the
// station's late replies, unless the answer may have been a neighbour's.
func (t *trust) synced(now time.Time) {
	s := t.asked
	if s.falters {
		s.falters, s.drainedAt = false, now.Add(drainTimeouts*s.timeout)
	}
	s.step, s.verdictIsLate, s.mayLagSince, s.failedAt = InStep, false, time.Time{}, time.Time{}
	if !s.unaddressed || !slices.ContainsFunc(t.stations, func(other *stationTrust) bool { return other != s && now.Before(other.replyUntil) }) {
		s.readingUntil, s.replyUntil = time.Time{}, time.Time{}
	}
}
