package exchange

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/status"
	"instrument-bridge/internal/model/wire"
)

const (
	// mostWarnings is how many different ones a driver may log about its device.
	mostWarnings = 16
	// leavingTime is the least that a command gets to be acknowledged: a peer may put that off for so long.
	leavingTime = 200 * time.Millisecond
	// leavingLook is how often the port is asked meanwhile, as no event tells of it.
	leavingLook = 2 * time.Millisecond
)

// ErrBadEcho says that a request may have been damaged, or may not have left the adapter.
var ErrBadEcho = errors.New("the adapter's echo is missing or damaged; if it never hears itself, set echo = false")

var (
	errBabble  = errors.New("the line never falls silent; look for a second master, or an instrument that sends by itself")
	errTooLong = fmt.Errorf("a reply is longer than the limit of %d bytes", wire.MaxFrame)
	errUnasked = errors.New("a driver tried to send a command that no client asked for")
)

// conn is the wire.Conn that a cable lends to a driver for one call.
type conn struct{ *Cable }

func (c conn) SetIn(p *point.Point, v point.Value, unit string) {
	c.Sets = append(c.Sets, wire.Set{Point: p, Quality: point.Good, Value: v, Unit: unit, Reply: c.Replies})
}

func (c conn) Warn(message string) {
	if s := c.station; len(s.warnings) < mostWarnings && !slices.Contains(s.warnings, message) {
		s.warnings = append(s.warnings, message)
		c.log.Warn(s.name + ": " + message)
	}
}

func (c conn) Hurry(p *point.Point) { c.station.owner.Hurry(p) }

func (c conn) Timeout() time.Duration { return c.timeout }

func (c conn) Urgent() bool { return c.trust.purpose == toStop && !c.Sent }

func (c conn) Burst() time.Duration {
	if c.gate == nil && c.trust.state(time.Now()) == Sound {
		return 0
	}
	return c.trust.burst
}

func (c conn) Extend(d time.Duration) {
	if d > c.timeout {
		c.deadline, c.timeout = c.deadline.Add(d-c.timeout), d
	}
}

func (c conn) Quiet(d time.Duration) (heard bool, err error) { return c.quiet(d, d > c.trust.burst) }

func (c conn) Send(frame []byte) error {
	if err := c.prepareToSend(c.trust.silenceBefore(frame, time.Now())); err != nil {
		return err
	}
	_, err := c.ask(frame, time.Now().Add(c.timeout), c.port.Write)
	return err
}

func (c conn) Prepare(frame []byte) error {
	_, err := c.sendChange(frame)
	return err
}

func (c conn) Command(frame []byte) error {
	c.trust.commanded = true
	n, err := c.sendChange(frame)
	if n > 0 {
		c.Sent, c.CommandWasLast = true, true
		c.Sets, c.pauses, c.At = c.Sets[:0], 0, time.Time{} // what was read before must not pass for the read-back
	}
	return err
}

func (c conn) Continue(more []byte) error {
	write := c.port.Write
	if c.CommandWasLast {
		write = c.writeCommand
	}
	_, err := c.transmit(more, time.Now().Add(c.timeout), write, nil)
	return err
}

// sendChange sends what alters the instrument. The client's deadline is checked
// after all waiting, and also bounds a port that does not take the bytes.
func (c *Cable) sendChange(frame []byte) (int, error) {
	if c.gate == nil {
		return 0, errUnasked
	}
	switch err := c.prepareToSend(c.trust.silenceBefore(frame, time.Now())); {
	case err != nil:
		return 0, err
	case !c.Committed && c.trust.purpose != toStop && c.trust.doubtful():
		return 0, ErrDoubt // the command may have been made from that reply
	case !c.gate.Commit():
		return 0, wire.ErrLate
	}
	c.Committed = true
	return c.ask(frame, c.gate.Deadline(), c.writeCommand)
}

// writer is a way of handing bytes to the port by a deadline.
type writer func(b []byte, by time.Time) (int, error)

// writeCommand has the port destroy bytes that have not left by the client's deadline.
// Those that are handed over just before it get the time that they need.
func (c *Cable) writeCommand(b []byte, by time.Time) (int, error) {
	due := time.Now().Add(time.Duration(len(b))*c.settings.CharTime() + min(c.port.RoundTrip(), c.timeout) + leavingTime)
	if deadline := c.gate.Deadline(); deadline.After(due) {
		due = deadline
	}
	return c.port.Command(b, by, due)
}

// awaitLeaving returns nil once the command has left the port. Where a reply has come, it has.
func (c *Cable) awaitLeaving() error {
	for c.Committed && !c.port.Due().IsZero() {
		if err := c.wait(time.Now().Add(leavingLook)); err != nil && !errors.Is(err, wire.ErrTimeout) {
			return err
		}
		c.offerAll()
	}
	return nil
}

// prepareToSend makes the line ready for a request: events are confirmed, the gap and
// the given silence have passed, and nothing is left that could pass for the reply.
func (c *Cable) prepareToSend(silence time.Duration) error {
	// A serial driver cannot tell a command's bytes from those that queue behind it, and would seem to hold it up.
	if !c.settings.Network() {
		if err := c.awaitLeaving(); err != nil {
			return err
		}
	}
	for {
		if _, err := c.quiet(max(silence, c.station.Gap), c.Requests > 0); err != nil || len(c.confirmations) == 0 {
			return err
		}
		next := c.confirmations[0]
		c.confirmations = c.confirmations[1:]
		if _, err := c.transmit(next.frame, time.Now().Add(c.timeout), c.port.Write, func() string { return "confirm an event" }); err != nil {
			return err
		}
	}
}

// quiet waits for a silence. With mayYield it gives the call up for a stop.
func (c *Cable) quiet(d time.Duration, mayYield bool) (heard bool, err error) {
	if c.station.talker != nil {
		return c.quietAmidMessages(d, mayYield)
	}
	began, before := time.Now(), c.unexpected
	for {
		if mayYield && c.mustYield() {
			return heard, ErrYielded
		}
		c.offerAll()
		var until time.Time
		// Where there was something unexpected, the rest of it may be on its way.
		if heard = c.unexpected > before || !c.isBlank(c.buffer); heard {
			until = c.lastByte.Add(max(d, c.trust.burst))
		} else if d > 0 {
			until = c.lastByte.Add(d)
		}
		if ready := c.whenReady(until); ready.After(until) {
			until, began, mayYield = ready, ready, true
			c.meter.Beat(max(c.timeout, time.Until(ready))) // a call may wait for several wakings
		}
		switch err := c.waitBetween(until); {
		case errors.Is(err, wire.ErrTimeout):
			c.abandon()
			return heard, nil
		case err != nil:
			return heard, err
		case time.Since(began) > d+c.timeout && c.lastHeard.After(began):
			return true, errBabble
		}
	}
}

func (c *Cable) mustYield() bool { return !c.Committed && c.trust.purpose != toStop && c.stopWaits() }

// ask starts a new request on a line that is clear.
func (c *Cable) ask(frame []byte, by time.Time, write writer) (int, error) {
	now := time.Now()
	c.trust.sent(frame, now.Sub(c.lastByte), now)
	c.Requests++
	c.precedesRequest = !c.isBlank(c.buffer)
	c.CommandWasLast, c.heard, c.rejected, c.echoDue = false, c.heard[:0], false, c.gate != nil && c.echoing == echoes
	return c.transmit(frame, by, write, c.note)
}

// transmit writes to the port, and takes back the adapter's echo.
func (c *Cable) transmit(frame []byte, by time.Time, write writer, note func() string) (int, error) {
	if c.Broken != nil {
		return 0, c.Broken
	}
	c.AskedAt = time.Now()
	n, err := write(frame, by)
	c.meter.Trace(c.station.name, status.Sent, frame[:n], note)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		if n == 0 && by.Sub(c.AskedAt) < burstTime {
			return 0, wire.ErrLate // the deadline was at hand; the port may be sound
		}
		err = errors.New("it takes no more bytes")
	}
	if c.Broken = err; err != nil {
		return n, err
	}
	c.lastByte = c.AskedAt.Add(time.Duration(len(frame)) * c.settings.CharTime())
	c.deadline, c.exchangedAt = c.lastByte.Add(c.timeout), c.lastByte
	if !c.settings.Echo {
		return n, nil
	}
	for c.echo, c.badEcho = frame, false; len(c.echo) > 0 && err == nil; {
		err = c.wait(c.deadline)
	}
	if c.echo = nil; c.badEcho || errors.Is(err, wire.ErrTimeout) {
		return n, ErrBadEcho
	}
	return n, err
}

func (c conn) Receive(match func(frame []byte) bool) ([]byte, error) {
	if c.deadline.IsZero() { // a driver that awaits an unasked frame
		c.deadline = time.Now().Add(c.timeout)
	}
	// A long reply gets the time that its bytes take, up to a second timeout.
	deadline, limit := c.deadline, c.deadline.Add(c.timeout)
	for looked := false; ; looked = true {
		switch f, err := c.nextFrame(); {
		case err != nil:
			return nil, err
		case c.suspectsEcho() && f.bytes != nil:
			if err := c.ruleOutEcho(f, match); err != nil {
				return nil, err
			}
			return c.accept(f, match), nil
		case c.suspectsEcho() && !bytes.HasPrefix(c.buffer, c.trust.request):
			return nil, errEchoed
		case c.echoDue && bytes.Equal(f.bytes, c.trust.request):
			c.echoDue = false
			continue
		case f.bytes != nil && !f.precedesRequest && match(f.bytes):
			return c.accept(f, match), nil
		case f.bytes != nil:
			c.offer(f)
			continue
		case looked && time.Now().After(limit):
			return nil, wire.ErrTimeout
		}
		before := len(c.buffer)
		if err := c.wait(deadline); errors.Is(err, wire.ErrTimeout) && c.suspectsEcho() {
			return nil, errEchoed
		} else if err != nil {
			return nil, err
		}
		fresh := c.buffer[before:]
		c.heard = append(c.heard, fresh[:min(len(fresh), max(0, len(c.trust.request)+1-len(c.heard)))]...)
		deadline = deadline.Add(time.Duration(len(fresh)) * c.settings.CharTime())
	}
}

// accept notes a frame that the driver took.
func (c *Cable) accept(f frame, match func([]byte) bool) []byte {
	if c.Replies++; c.Sent {
		c.verdict = verdict{frame: f.bytes, match: match, contested: c.verdict.contested}
	}
	c.port.Replied(c.lastHeard)
	if !c.At.IsZero() && c.trust.purpose != toContact {
		c.pauses += max(0, c.AskedAt.Sub(c.At))
	}
	c.At, c.exchangedAt = c.lastHeard, c.lastHeard
	if f.startLost {
		c.trust.noise(0)
	}
	if c.Requests > 0 {
		c.trust.replied(f.bytes, c.At.Sub(c.AskedAt), c.At)
		c.meter.CountReply(c.At.Sub(c.AskedAt))
	}
	c.meter.Trace(c.station.name, status.Received, f.bytes, nil)
	return f.bytes
}
