package exchange

import (
	"cmp"
	"errors"
	"time"

	"instrument-bridge/internal/model/status"
	"instrument-bridge/internal/model/wire"
)

// This file is about an instrument that sends by itself, which has its line to itself.

const (
	// joinBursts is for how many bursts a port that has just been opened is not believed:
	// what comes then may be the end of a message, or what a device server has kept.
	joinBursts = 4
	// What has come then counts after all, if its sender hangs up within asideTime and so shows that it dials for each message.
	hangUpTime = time.Second
)

// talk is what a stream knows about messages.
type talk struct {
	joinedAt    time.Time // when the port was opened
	unbelieved  []frame   // all that has come since, while none of it is believed
	exchangedAt time.Time // the last byte of a request, a reply or a stray frame
}

// overhear gives a frame that no exchange took to the talker.
func (c *Cable) overhear(f frame) {
	s, e, unbelieved := c.station, &events{cable: c, station: c.station}, c.unbelieved
	switch c.unbelieved = nil; {
	case cmp.Or(c.unreadSince, f.began).Sub(c.joinedAt) < joinBursts*c.trust.burst && !c.port.DialsToSpeak():
		if s.talker.Missed(f.bytes, true, e); !f.startLost {
			unbelieved = append(unbelieved, f)
		}
		c.unbelieved = unbelieved
		c.meter.Trace(s.name, status.Received, f.bytes, func() string { return "dropped, as the port had only just been opened" })
	case s.talker.Unasked(f.bytes, e):
		c.meter.Trace(s.name, status.Received, f.bytes, func() string { return "unasked" })
	default:
		c.exchangedAt = c.lastHeard
		c.stray(f)
	}
	c.deliver(e.Sets, f.began)
}

// awaitNextCall reports whether the port has failed only because an instrument that dials for each of its events has hung up.
// Its last one then stays good until it calls again.
func (c *Cable) awaitNextCall() bool {
	if !c.station.Traits.OnlyEvents || !c.port.AwaitCall() {
		return false
	}
	for _, f := range c.unbelieved {
		if time.Since(f.began) < hangUpTime {
			c.overhear(f)
		}
	}
	c.Broken, c.unbelieved, c.paused = nil, nil, true
	c.offerAll()
	c.abandon()
	return true
}

// reportDropped tells the talker of bytes that were dropped.
func (c *Cable) reportDropped(noise []byte) {
	e := &events{cable: c, station: c.station}
	c.station.talker.Missed(noise, false, e)
	c.unbelieved = nil
	c.deliver(e.Sets, c.lastHeard)
}

// deliver publishes what a message has brought, whatever the station's step: no reply can pass for one.
func (c *Cable) deliver(sets []wire.Set, at time.Time) {
	if len(sets) > 0 {
		c.station.owner.Overheard(sets, cmp.Or(c.unreadSince, at))
	}
}

// quietAmidMessages is quiet on a line that never falls silent: the messages are not counted.
func (c *Cable) quietAmidMessages(d time.Duration, mayYield bool) (heard bool, err error) {
	began, before := time.Now(), c.Strays
	for {
		if mayYield && c.mustYield() {
			return heard, ErrYielded
		}
		until := c.whenReady(c.exchangedAt.Add(d))
		isLastLook := !time.Now().Before(until)
		if err := c.waitBetween(until); err != nil && !errors.Is(err, wire.ErrTimeout) {
			return heard, err
		}
		c.offerAll()
		switch heard = c.Strays > before; {
		case isLastLook && !c.whenReady(c.exchangedAt.Add(d)).After(until):
			return heard, nil
		case heard && time.Since(began) > d+c.timeout:
			return true, errBabble
		}
	}
}

func (c conn) Listen(d time.Duration, done func() bool) error {
	deadline, before := time.Now().Add(d), c.lastHeard
	for c.offerAll(); !done(); c.offerAll() {
		c.rejected = c.lastHeard != before
		switch {
		case c.mustYield():
			return ErrYielded
		case time.Now().After(deadline):
			return wire.ErrTimeout
		}
		if err := c.waitBetween(deadline); err != nil {
			return err
		}
	}
	return nil
}
