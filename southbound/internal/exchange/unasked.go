package exchange

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"time"

	"instrument-bridge/internal/model/notation"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/status"
	"instrument-bridge/internal/model/wire"
)

// Listen waits between calls, until bytes arrive, the port is interrupted or
// the time has come. It reports whether bytes arrived.
func (c *Cable) Listen(until time.Time) bool {
	if c.station == nil {
		c.station = c.stations[0]
	}
	before := c.lastHeard
	if c.waitBetween(until) == nil {
		c.offerAll()
	}
	c.logState(time.Now(), nil)
	return c.lastHeard != before
}

// offerAll offers all whole frames in the buffer.
func (c *Cable) offerAll() {
	for f, _ := c.nextFrame(); f.bytes != nil; f, _ = c.nextFrame() {
		c.offer(f)
	}
}

// offer shows a frame that no exchange took to the drivers that listen. If none claims it, it is a stray.
func (c *Cable) offer(f frame) {
	if c.station.talker != nil {
		c.overhear(f)
		return
	}
	claimed := false
	for _, s := range c.stations {
		listener, listens := s.driver.(wire.Listener)
		if f.startLost && s.anonymous && s.unaddressed {
			c.trust.noise(0)
			claimed = true // as noise: with no checksum, nothing shows what it lacks
		} else if e := (&events{cable: c, station: s}); listens && !s.Disabled && listener.Unasked(f.bytes, e) {
			claimed = true
			c.meter.Trace(s.name, status.Received, f.bytes, func() string { return "unasked" })
			// Out of step, it could be a late reply that only looks unasked.
			if c.Step(s, time.Now()) == InStep {
				s.owner.Overheard(e.Sets, cmp.Or(c.unreadSince, c.lastHeard))
			}
		}
	}
	if !claimed {
		c.stray(f)
	}
}

func (c *Cable) stray(f frame) {
	c.Strays, c.unexpected, c.rejected = c.Strays+1, c.unexpected+1, true
	c.meter.CountNoise(f.bytes)
	c.verdict.compare(f.bytes)
	var senders []*stationTrust
	for _, s := range c.stations {
		if named, ok := s.driver.(wire.Addressed); !ok || named.IsOwn(f.bytes) {
			senders = append(senders, &s.stationTrust)
		}
	}
	now := time.Now()
	before, isRare := c.trust.state(now), now.Sub(c.trust.strayAt) > crowdWindow
	foreign := c.trust.stray(f.bytes, senders, f.began, c.lastHeard)
	for _, s := range c.stations {
		switch since, mayHaveLagged := s.lagShownBy(foreign, isRare, f.began); {
		case !s.anonymous:
		case before < Crowded && c.trust.state(now) == Crowded:
			s.owner.Distrust(time.Time{})
		case before < Crowded && mayHaveLagged && slices.Contains(senders, &s.stationTrust):
			if s.owner.Distrust(since); c.trust.state(now) == Wary && before == Sound {
				c.trust.noteForeign(now) // what passed for a copy; the next one must not get through as well
			}
		}
	}
	c.logState(now, f.bytes)
}

// logState logs a change of the line's state, and the stray frame that brought it about.
func (c *Cable) logState(now time.Time, stray []byte) {
	before, state := c.logged, Sound
	if c.trust.state(now) == Crowded {
		state = Crowded
	} else if now.Sub(c.trust.strayAt) < warySpell {
		state = Wary
	}
	switch c.logged = state; {
	case state == before:
	case state == Crowded:
		c.log.Warn(fmt.Sprintf("line %s: somebody else's replies keep arriving on %s, so readings whose replies do not name their question "+
			"are not good; disconnect the second master, or the other client of the device server", c.settings.Name, c.settings.Port))
	case before == Crowded:
		c.log.Info(fmt.Sprintf("line %s: somebody else's replies have ceased", c.settings.Name))
	case state == Wary:
		c.log.Warn(fmt.Sprintf("line %s: a stray frame arrived on %s (%.80s), so the line is wary for ten minutes; if this recurs, "+
			"raise timeout, look for a second master, and set wary = true", c.settings.Name, c.settings.Port, notation.Show(stray)))
	}
}

// confirmation is a frame that a Listener wants sent.
type confirmation struct {
	station *Station
	frame   []byte
}

// events is the wire.Events for one unasked frame.
type events struct {
	Result
	cable   *Cable
	station *Station
}

func (e *events) Hurry(p *point.Point) { e.station.owner.Hurry(p) }

func (e *events) Confirm(frame []byte) {
	c := e.cable
	if !slices.ContainsFunc(c.confirmations, func(other confirmation) bool { return bytes.Equal(other.frame, frame) }) {
		c.confirmations = append(c.confirmations, confirmation{e.station, bytes.Clone(frame)})
	}
}
