package exchange

import (
	"bytes"
	"errors"
	"time"

	"instrument-bridge/internal/model/wire"
)

// stopRivalTimes bounds the wait for another verdict on a stop, as the stops of other devices may be waiting.
const stopRivalTimes = 4

// verdict is the last reply that a driver took after its command.
type verdict struct {
	frame     []byte
	match     func(frame []byte) bool
	contested bool // the driver would have taken another frame as well, which says something else
}

// compare is shown each stray frame.
func (v *verdict) compare(stray []byte) {
	v.contested = v.contested || v.match != nil && !bytes.Equal(stray, v.frame) && v.match(stray)
}

// awaitOtherVerdict returns ErrDoubt if a write's reply may be somebody else's. If the verdict is final,
// and the line has carried such replies, it gives the instrument's own the whole timeout to follow.
func (c *Cable) awaitOtherVerdict(isFinal bool) error {
	until := c.deadline
	if brief := c.At.Add(stopRivalTimes * c.trust.rivalTime(c.trust.asked)); c.trust.purpose == toStop && brief.Before(until) {
		until = brief
	}
	for c.offerAll(); !c.verdict.contested; c.offerAll() {
		if now := time.Now(); !isFinal || c.verdict.match == nil || !c.trust.fearsOthersVerdict(now) || !now.Before(until) {
			return nil
		}
		if c.stopWaits() {
			break
		}
		if err := c.waitBetween(until); err != nil && !errors.Is(err, wire.ErrTimeout) {
			return err
		}
	}
	c.trust.hasRival = true
	return ErrDoubt
}
