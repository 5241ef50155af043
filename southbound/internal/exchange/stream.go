package exchange

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"time"

	"instrument-bridge/internal/model/wire"
	"instrument-bridge/southbound/internal/port"
)

// stream is an open port, and what has crossed it.
type stream struct {
	port   Port
	Broken error // once set, the port is useless

	buffer          []byte    // received, and not yet framed
	bufferAt        time.Time // when its first byte was read
	unreadSince     time.Time // unless zero, some of it may have lain in the port since then
	unreadBytes     int       // how many bytes at its front that holds for
	startLost       bool      // the start of a frame was dropped, so the next one may be the rest of it
	unexpected      int       // counts stray frames and runs of noise
	echo            []byte    // sent, and still to come back from an echoing adapter
	badEcho         bool
	lastByte        time.Time // in either direction; a request's lies in the future
	lastHeard       time.Time
	paused          bool // the port has been found silent for a pause, and nothing has come since
	precedesRequest bool // the buffer began before the present request, so it is no reply
	talk
}

// frame is one that a driver's Split has found.
type frame struct {
	bytes           []byte
	began           time.Time
	startLost       bool
	precedesRequest bool
}

// wait takes in what the port has, or returns wire.ErrTimeout if nothing has
// come by the deadline. An interrupt makes it return nil early, as does a pause that the driver wants to know of.
func (c *Cable) wait(deadline time.Time) error {
	if c.Broken != nil {
		return c.Broken
	}
	if !c.Committed && c.abort.Err() != nil {
		return ErrClosing
	}
	pauseAt := deadline
	if pause := c.pause(); pause > 0 && !c.paused && c.lastHeard.Add(pause).Before(deadline) {
		pauseAt = c.lastHeard.Add(pause)
	}
	switch chunk, err := c.port.Read(pauseAt); {
	case err == nil:
		c.absorb(chunk)
	case errors.Is(err, wire.ErrTimeout) && pauseAt.Before(deadline):
		c.paused = true
	case errors.Is(err, wire.ErrTimeout):
		return err
	case !errors.Is(err, port.ErrInterrupted):
		c.Broken = err
	}
	return c.Broken
}

// waitBetween is wait while no reply is due. If the other end closes then, a new connection takes its place.
func (c *Cable) waitBetween(deadline time.Time) error {
	wasBroken := c.Broken != nil
	err := c.wait(deadline)
	if wasBroken || c.Broken == nil {
		return err
	}
	if c.awaitNextCall() {
		return nil
	}
	for _, s := range c.stations {
		s.owner.Missed()
	}
	if !c.port.Renew(c.abort) {
		return err
	}
	c.Broken, c.joinedAt, c.unbelieved = nil, time.Now(), nil
	c.abandon()
	// A frame that is sent unasked may have begun between the two connections.
	if slices.ContainsFunc(c.stations, func(s *Station) bool { return s.Traits.Push > 0 }) {
		_ = c.wait(time.Now().Add(c.trust.burst))
		c.startLost = c.startLost || !c.isBlank(c.buffer)
	}
	return c.Broken
}

// absorb adds a chunk to the buffer, less the adapter's echo.
func (c *Cable) absorb(chunk port.Chunk) {
	if len(c.echo) == 0 && chunk.At.Sub(c.lastByte) > max(4*c.trust.burst, 2*c.pause()) && c.trust.requests == 0 {
		c.abandon()
	}
	c.lastByte, c.lastHeard, c.paused = chunk.At, chunk.At, false
	for len(c.echo) > 0 && len(chunk.Bytes) > 0 {
		if chunk.Bytes[0] != c.echo[0] {
			c.echo, c.badEcho = nil, true
			break
		}
		c.echo, chunk.Bytes = c.echo[1:], chunk.Bytes[1:]
	}
	if len(c.buffer) == 0 {
		c.bufferAt = chunk.At
	}
	if c.unreadBytes == 0 {
		c.unreadSince = time.Time{}
	}
	if c.buffer = append(c.buffer, chunk.Bytes...); chunk.Earliest.Before(chunk.At) {
		c.unreadSince, c.unreadBytes = cmp.Or(c.unreadSince, chunk.Earliest), len(c.buffer)
	}
}

// nextFrame takes the first whole frame from the buffer, and the noise before it.
func (c *Cable) nextFrame() (frame, error) {
	for {
		skip, size := c.split()
		c.discard(skip)
		switch {
		case size > wire.MaxFrame || size == 0 && len(c.buffer) > wire.MaxFrame:
			c.abandon()
			return frame{}, errTooLong
		case size > 0:
			f := frame{began: c.bufferAt, startLost: c.startLost, precedesRequest: c.precedesRequest}
			if f.bytes, c.startLost = c.take(size), false; c.stalledAt.IsZero() {
				c.stalledAt = c.unreadSince
			}
			return f, nil
		case skip == 0:
			return frame{}, nil
		}
	}
}

// pause is the silence that the present driver wants to know of; 0 if none.
func (c *Cable) pause() time.Duration {
	if c.station.pauser == nil {
		return 0
	}
	return max(c.station.Traits.Pause, c.trust.burst)
}

// split is the driver's Split, or SplitAtPause.
func (c *Cable) split() (skip, size int) {
	switch s := c.station; {
	case c.paused && s.pauser != nil:
		return s.pauser.SplitAtPause(c.buffer)
	case len(c.buffer) > 0:
		return s.driver.Split(c.buffer)
	}
	return 0, 0
}

// take removes n bytes from the front of the buffer.
func (c *Cable) take(n int) []byte {
	front := c.buffer[:n:n]
	c.buffer, c.bufferAt, c.precedesRequest, c.unreadBytes = c.buffer[n:], c.lastHeard, false, max(0, c.unreadBytes-n)
	return front
}

// abandon drops the start of a frame that never ended.
func (c *Cable) abandon() {
	c.startLost = c.startLost || !c.isBlank(c.buffer)
	c.discard(len(c.buffer))
}

// discard drops n bytes, as noise unless they are blank.
func (c *Cable) discard(n int) {
	if n == 0 {
		return
	}
	if noise := c.take(n); !c.isBlank(noise) {
		c.unexpected++
		c.trust.noise(n)
		c.meter.CountNoise(noise)
		if c.station.talker != nil {
			c.reportDropped(noise)
		}
	}
}

// isBlank reports whether there is at most the rest of a line ending. Where replies may shift, that could be the end of one.
func (c *Cable) isBlank(b []byte) bool {
	return len(b) == 0 || !c.station.mayShift && len(bytes.Trim(b, "\r\n")) == 0
}
