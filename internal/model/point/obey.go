package point

import "time"

// Obedience says how to tell that an instrument has done what a write asked.
type Obedience struct {
	Requires []Condition // must all hold, or the write is not sent
	Expect   []Condition // must all hold after it
	Unless   []Condition // while all of these hold, Expect need not show
	// UndoneWhen all hold, the instrument runs again after this stop.
	UndoneWhen []Condition
	// Verify refuses a setting that ends at another value than the one sent.
	Verify bool
	// Settle is how long the instrument may take to show what a write has done.
	Settle time.Duration
	// Advice is added to the reason of a refusal.
	Advice string
	// ChangesItself marks a setting that the instrument changes as part of its
	// work, so that a different value is no reason to send it again.
	ChangesItself bool
}

// Advise adds the profile's advice to the reason for a refusal.
func (o *Obedience) Advise(reason string) string {
	if o.Advice == "" {
		return reason
	}
	return reason + "; " + o.Advice
}

// Verifies reports whether a setting must read back as it was sent. Without a
// resolution nobody knows how the instrument rounds a float.
func (p *Point) Verifies() bool {
	return p.Verify && p.Access == ReadWrite && !p.SideEffect &&
		p.Count == 0 && p.Type != String && (p.Resolution > 0 || !p.Type.IsFloat())
}

// HasTrigger reports whether a value that a client only holds must be told from one that it
// asks for: the point is a command, or a setting that the instrument changes by itself.
func (p *Point) HasTrigger() bool { return p.Access == Command || p.ChangesItself }
