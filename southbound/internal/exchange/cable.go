// Package exchange carries out the drivers' exchanges on one cable, and decides
// whether their replies are trusted. The decision is the state machine of
// state.go and trust.go; the other files feed it from the port.
//
// What to ask, and when, is the caller's business. A Cable belongs to one goroutine.
package exchange

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/wire"
	"instrument-bridge/internal/system/clock"
	"instrument-bridge/southbound/internal/meter"
	"instrument-bridge/southbound/internal/port"
)

// burstTime is the silence after which a frame has surely ended: USB adapters
// deliver what they receive every 16 ms.
const burstTime = 25 * time.Millisecond

// These errors end a call without anything being known to be wrong with the device.
var (
	ErrDoubt   = errors.New("the reply may belong to another question, so it is discarded")
	ErrYielded = errors.New("given up, so that a stop can go first")
	ErrClosing = errors.New("the line is stopping")
)

// Port is what a Cable needs of a line's port. Package keeper has it.
type Port interface {
	Read(deadline time.Time) (port.Chunk, error)
	Write(b []byte, deadline time.Time) (int, error)
	Command(b []byte, deadline, due time.Time) (int, error)
	Due() time.Time
	RoundTrip() time.Duration
	Replied(now time.Time)
	ReadyAt(now time.Time) time.Time
	Renew(ctx context.Context) bool
	AwaitCall() bool
	DialsToSpeak() bool
}

// Cable is one line's conversation with its stations.
type Cable struct {
	Strays int // frames that nobody took, since the cable was made

	settings plan.LineSettings
	meter    *meter.Meter
	log      *slog.Logger
	// abort ends the waits of a call, unless a client awaits its verdict.
	// Whoever ends it, or makes stopWaits true, must interrupt the port.
	abort     context.Context
	stopWaits func() bool

	stations      []*Station
	trust         trust
	logged        State // what the log last said
	echoing       echoing
	confirmations []confirmation
	stream
	call
}

// New makes a cable that has no port and no stations yet.
func New(abort context.Context, settings plan.LineSettings, m *meter.Meter, log *slog.Logger, stopWaits func() bool) *Cable {
	return &Cable{settings: settings, meter: m, log: log, abort: abort, stopWaits: stopWaits,
		trust: trust{alwaysWary: settings.Wary, burst: burstTime + 2*settings.CharTime()}}
}

// Owner is told what concerns a station outside the result of a call.
type Owner interface {
	// Hurry brings the next read of p forward.
	Hurry(p *point.Point)
	// Overheard gives it what the instrument said unasked.
	Overheard(sets []wire.Set, at time.Time)
	// Distrust says that what was read since then may be somebody else's replies.
	Distrust(since time.Time)
	// Missed says that what the instrument said unasked may have been lost.
	Missed()
}

// Station is one device on a cable.
type Station struct {
	Gap      time.Duration // before each request, with the line's own
	Disabled bool          // its frames are not listened to
	Traits   wire.Traits

	name     string
	driver   wire.Driver
	talker   wire.Talker // the driver, if its instrument sends by itself
	pauser   wire.Pauser // the driver, if it wants to know of pauses
	owner    Owner
	warnings []string
	stationTrust
}

// NewStation makes a station that needs a Contact. It takes over the late replies of the one that it replaces, if any.
func NewStation(device *plan.Device, driver wire.Driver, owner Owner, replaces *Station) *Station {
	s := &Station{Gap: Gap(driver, device.Line.LineSettings), Traits: driver.Traits(), name: device.Name, driver: driver, owner: owner}
	if s.Traits.Talks {
		s.talker, _ = driver.(wire.Talker)
	}
	if s.Traits.Talks || s.Traits.Pause > 0 {
		s.pauser, _ = driver.(wire.Pauser)
	}
	if replaces != nil {
		s.stationTrust = replaces.stationTrust
	}
	s.anonymous, s.unaddressed, s.mayShift = s.Traits.Anonymous, s.Traits.Unaddressed, s.Traits.MayShift
	s.timeout, s.step = device.Timeout, Unknown
	return s
}

// Gap is the silence before each of a driver's requests.
func Gap(driver wire.Driver, line plan.LineSettings) time.Duration {
	gap := driver.Traits().Silence(line.CharTime()) + line.Gap
	if gap > 0 {
		gap += clock.Tick
	}
	return gap
}

// Disconnect has the station's next Contact connect anew.
func (s *Station) Disconnect() { s.step = Unknown }

// SetStations replaces the cable's stations.
func (c *Cable) SetStations(stations []*Station) {
	c.stations, c.trust.stations, c.confirmations, c.station = stations, nil, nil, nil
	for _, s := range stations {
		c.trust.stations = append(c.trust.stations, &s.stationTrust)
	}
}

// Attach gives the cable a port that has just been opened, or with nil, takes it away.
func (c *Cable) Attach(p Port) {
	now := time.Now()
	c.stream, c.confirmations = stream{port: p, lastByte: now, lastHeard: now, talk: talk{joinedAt: now}}, nil
	c.leaveCall()
	for _, s := range c.stations {
		s.Disconnect()
		s.owner.Missed()
	}
}

// Step says what a station needs, or whether it can be asked.
func (c *Cable) Step(s *Station, now time.Time) Step { return c.trust.step(&s.stationTrust, now) }

// FreeAt is when the gap before a request to the station will have passed.
func (c *Cable) FreeAt(s *Station) time.Time { return c.lastByte.Add(s.Gap) }

// whenReady is t, or later if the other end would miss a request then.
func (c *Cable) whenReady(t time.Time) time.Time {
	if c.Broken == nil {
		if ready := c.port.ReadyAt(time.Now()); ready.After(t) {
			return ready
		}
	}
	return t
}
