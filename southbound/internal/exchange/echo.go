package exchange

import (
	"bytes"
	"errors"
)

// This file is about an adapter that hears itself, on a line without echo = true.

var errEchoed = errors.New("the request came back as sent, so set echo = true")

// echoing is what the last read has shown of the adapter.
type echoing int

const (
	mayEcho echoing = iota
	echoes
	doesNotEcho
)

// cameBack reports whether what followed the request begins like it. One of a byte or two could do so by chance.
func (c *Cable) cameBack() bool {
	return !c.settings.Echo && len(c.trust.request) > 2 && bytes.HasPrefix(c.heard, c.trust.request)
}

// suspectsEcho reports whether a read has come back, from an instrument that does not repeat its questions.
func (c *Cable) suspectsEcho() bool { return c.gate == nil && !c.station.Traits.Echoes && c.cameBack() }

// ruleOutEcho is given a frame that came while an echo was suspected. It returns nil if that is a reply which
// merely begins like its request. Unless the adapter is known not to echo, the rest could be the start of
// the true reply, or what a bus yields as it falls idle.
func (c *Cable) ruleOutEcho(f frame, match func([]byte) bool) error {
	rest, beginsAlike := bytes.CutPrefix(f.bytes, c.trust.request)
	if !beginsAlike || len(rest) == 0 || f.precedesRequest || !match(f.bytes) {
		return errEchoed
	}
	if c.echoing != doesNotEcho {
		heard, err := c.quiet(c.trust.burst, false)
		if isIdle := bytes.Count(rest, []byte{0})+bytes.Count(rest, []byte{0xFF}) == len(rest); err != nil || heard || isIdle {
			return errEchoed
		}
	}
	c.heard = c.heard[:0]
	return nil
}

// noteEchoing learns from the end of a call that is no write.
func (c *Cable) noteEchoing(answered, failed bool) {
	switch {
	case failed && c.cameBack():
		c.echoing = echoes
	case answered && !c.cameBack():
		c.echoing = doesNotEcho
	}
}
