package clock

import (
	"sync"
	"time"
)

// None of these times is near the 16 ms by which Windows' clock may advance.
const (
	// BeatPeriod is how often a Pulse must beat.
	BeatPeriod = 100 * time.Millisecond
	// Stall is the longest delay that is ordinary. Beyond it, the program or the reader stood still.
	Stall = 100 * time.Millisecond
	// CatchUp is how long after a stall the program may need to get to all that has piled up.
	CatchUp = 250 * time.Millisecond
)

// Pulse notices that the whole program has stood still, by the beats that it
// missed. One that is nil, or does not beat, knows of no stall. Its methods are
// safe for concurrent use.
type Pulse struct {
	mu           sync.Mutex
	awake        time.Time // when the program was last seen to run; zero while there are no beats
	began, ended time.Time // the last stall
}

// Beat says that the program runs. Call it every BeatPeriod, until Stop.
func (p *Pulse) Beat() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.note(lookNow())
}

// Stop says that no more beats will come.
func (p *Pulse) Stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.awake = time.Time{}
}

// Earliest is when something may have come that the program noticed at the given
// time: then, or as the last stall began.
func (p *Pulse) Earliest(noticed time.Time) time.Time {
	if began, ended := p.lastStall(lookNow()); began.Before(noticed) && noticed.Sub(ended) <= CatchUp {
		return began
	}
	return noticed
}

// RanSince is the time since t, less what the last stall has taken of it.
func (p *Pulse) RanSince(t time.Time) time.Duration {
	now := lookNow()
	if began, ended := p.lastStall(now); ended.After(t) {
		return max(0, began.Sub(t)) + now.Sub(ended)
	}
	return now.Sub(t)
}

// lastStall does not depend on the first beat after the stall having come.
func (p *Pulse) lastStall(now time.Time) (began, ended time.Time) {
	if p == nil {
		return began, ended
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.awake.IsZero() {
		p.note(now)
	}
	return p.began, p.ended
}

func (p *Pulse) note(now time.Time) {
	if now.Before(p.awake) {
		return // another goroutine has looked at the clock since
	}
	if !p.awake.IsZero() && now.Sub(p.awake)+suspendedAfter(p.awake) > BeatPeriod+Stall {
		if caughtUp := p.awake.Sub(p.ended) > CatchUp; caughtUp {
			p.began = p.awake
		}
		p.ended = now
	}
	p.awake = now
}
