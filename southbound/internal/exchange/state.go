package exchange

import (
	"cmp"
	"math"
	"time"
)

const (
	// warySpell is how long a stray frame keeps a line wary, and a foreign reply suspicious.
	warySpell = 10 * time.Minute
	// A line is crowded from the crowd-th foreign reply on, if none of them came
	// more than crowdWindow after the one before. It stays so for three times the
	// longest pause between them, within shortestCrowd and crowdWindow.
	crowd         = 3
	crowdWindow   = time.Minute
	shortestCrowd = 5 * time.Second
	// auditPeriod bounds how long replies can stay one behind their questions on
	// a line that is too busy to fall silent and show the one that is left over.
	auditPeriod = 5 * time.Second
	// A reply is reckoned with for lateTimeouts of its device, and for shortestLate at least.
	lateTimeouts = 10
	shortestLate = 5 * time.Second
	// drainTimeouts is how long a station that has faltered must send nothing unasked.
	drainTimeouts = 3
	// mostNoise is how many other bytes may come with a reply that does not name its question.
	// Each is a further place at which noise can pass a checksum by chance.
	mostNoise = 16
	// No instrument holds back more than mostOwed replies.
	mostLateReplies = 16
	// mostRemembered is how many questions a line remembers.
	mostRemembered = 4096
)

// State is how far a line is trusted. Each state takes the care of those before it.
type State int

const (
	// Sound is a line that has shown no stray frame: a well-formed reply is trusted at once.
	Sound State = iota
	// Wary reckons with replies that arrive twice: where a copy could pass for
	// the next reply, the question waits for a silence.
	Wary
	// Suspicious has heard somebody else's reply: one that does not name its
	// question counts only if no other follows it.
	Suspicious
	// Crowded keeps hearing them: questions that their replies do not name are not asked.
	Crowded
)

// Step is how a station's replies stand to its questions.
type Step int

const (
	// Unknown needs the driver's Connect.
	Unknown Step = iota
	// OutOfStep may still send an earlier reply, and needs the driver's Sync.
	OutOfStep
	// Held is in step, but other replies could pass for its own: a neighbour's late one, those
	// on a crowded line, or the rest of a queue of its own. It takes commands, and is not read.
	Held
	// InStep can be asked anything.
	InStep
)

// purpose is what a call of a driver is for.
type purpose int

const (
	toContact purpose = iota
	toRead
	toReadOnce // the instrument clears what is read, so it cannot be asked again
	toWrite
	toStop
)

// stationTrust is what trust knows about one station.
type stationTrust struct {
	anonymous   bool // its replies do not name their question
	unaddressed bool // nor their sender
	mayShift    bool // nor show where they start
	timeout     time.Duration

	step          Step      // never Held, which follows from the others
	lateReplies   int       // that may still come
	verdictIsLate bool      // one of them answers a write
	readingUntil  time.Time // a late reading is reckoned with until then
	replyUntil    time.Time // and a late reply of any kind

	// A station that fails, is heard, and fails again before it is back in step may be too slow for its timeout,
	// with more questions queued than its driver reckons with. Only a silence shows that it has got through them.
	failedAt  time.Time // zero once it is back in step
	heardAt   time.Time
	falters   bool
	drainedAt time.Time // it is held until then

	slowest     time.Duration // of its recent replies
	repliedAt   time.Time
	mayLagSince time.Time // its first reply since nothing was last known to be on its way; zero if none
}

// DueForAudit reports whether only a Sync can show that the replies of a station in step are not one behind.
func (s *stationTrust) DueForAudit() bool {
	return s.anonymous && !s.mayLagSince.IsZero() && s.repliedAt.Sub(s.mayLagSince) > auditPeriod
}

func (s *stationTrust) noteLateReply(now time.Time) {
	if s.heardAt = now; now.Before(s.drainedAt) {
		s.drainedAt = now.Add(drainTimeouts * s.timeout)
	}
}

// lagShownBy reports whether a stray frame may be the station's own reply, left over since another was taken
// for it, and from when on its replies may then have been one behind.
func (s *stationTrust) lagShownBy(foreign, isRare bool, began time.Time) (since time.Time, mayHaveLagged bool) {
	switch {
	case began.Sub(s.repliedAt) > s.timeout+s.slowest:
		return since, false
	case foreign: // the silences before it prove nothing if its replies have become slower
		return cmp.Or(s.mayLagSince, s.repliedAt).Add(-auditPeriod - s.timeout), true
	}
	// What passes for a copy may merely equal the last reply. That one is right then, but not those before it.
	return s.mayLagSince, isRare && !s.mayLagSince.IsZero() && s.repliedAt.After(s.mayLagSince)
}

// noiseAllowed is how many other bytes may come with a reply. It is negative if not even the reply's start may be in doubt.
func (s *stationTrust) noiseAllowed() int {
	switch {
	case s.mayShift, s.anonymous && s.unaddressed:
		return -1
	case s.anonymous:
		return mostNoise
	}
	return math.MaxInt
}

func (s *stationTrust) lateUntil(now time.Time) time.Time {
	return now.Add(max(lateTimeouts*s.timeout, shortestLate))
}
