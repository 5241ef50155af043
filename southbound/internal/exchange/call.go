package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/status"
	"instrument-bridge/internal/model/wire"
)

// Result is what came of one call of a driver.
type Result struct {
	Err error
	// Sets are the values that can be believed. They are valid until the next call.
	Sets              []wire.Set
	Requests, Replies int
	Started           time.Time
	AskedAt           time.Time // when the last request began
	At                time.Time // the date of the values: no later than their arrival

	// Of a write.
	Committed      bool // it could no longer be withdrawn
	Sent           bool // its command has been on the wire
	CommandWasLast bool // nothing was asked after the command
	Unsure         bool // a refusal may be another question's, so the command may have run
}

// Set implements wire.Sink.
func (r *Result) Set(p *point.Point, v point.Value) { r.SetQuality(p, point.Good, v) }

// SetQuality implements wire.Sink.
func (r *Result) SetQuality(p *point.Point, q point.Quality, v point.Value) {
	r.SetWithStatus(p, q, v, point.Value{})
}

// SetWithStatus implements wire.Sink.
func (r *Result) SetWithStatus(p *point.Point, q point.Quality, v, status point.Value) {
	r.Sets = append(r.Sets, wire.Set{Point: p, Quality: q, Value: v, Status: status, Reply: r.Replies})
}

// Gate is a client's write, as the cable sees it.
type Gate interface {
	// Commit reports whether the write is still wanted, and makes it final if so.
	Commit() bool
	// Deadline is when it is too late to send.
	Deadline() time.Time
}

// call is the state of one call of a driver.
type call struct {
	Result
	station   *Station      // of the present call, or else of the last
	note      func() string // for the traffic monitor
	gate      Gate
	timeout   time.Duration
	verdict   verdict
	pauses    time.Duration // between the exchanges that have brought its values, in which those only aged
	stalledAt time.Time     // unless zero, a frame of this call may have lain in the port since then

	// Of the present request.
	deadline time.Time
	heard    []byte // the first bytes after it
	rejected bool   // a frame after it was not taken
	echoDue  bool   // its first copy is the adapter's, and confirms no write
}

// Contact connects to a station, or gets back in step with it. Connect gives a reply the given time.
func (c *Cable) Contact(s *Station, connectTimeout time.Duration) Result {
	var err error
	if s.step == Unknown {
		c.begin(s, toContact, func() string { return "connect" })
		c.timeout = connectTimeout
		err = s.driver.Connect(conn{c})
	} else {
		c.begin(s, toContact, func() string { return "check that replies are in step" })
		err = s.driver.Sync(conn{c})
	}
	if err == nil {
		c.trust.synced(time.Now())
	} else if isRefusal(err) {
		err = errors.New(err.Error()) // it leaves the station out of step like any failure
	}
	return c.end(err)
}

// Read asks a station that is InStep. The note describes the read for the traffic monitor.
func (c *Cable) Read(s *Station, read wire.Read, note func() string) Result {
	c.begin(s, toRead, note)
	if slices.ContainsFunc(read.Points, func(p *point.Point) bool { return p.SideEffect }) {
		c.trust.purpose = toReadOnce
	}
	err := read.Do(conn{c})
	if err != nil && !isRefusal(err) || c.Requests == 0 {
		return c.end(err)
	}
	if silence := c.trust.silenceAfter(time.Now()); silence > 0 {
		if _, broken := c.quiet(silence, true); broken != nil {
			return c.end(broken)
		}
	}
	if c.offerAll(); s.Traits.Push == 0 && !c.isBlank(c.buffer) {
		c.trust.noise(len(c.buffer))
	}
	if !c.trust.answered() {
		err = ErrDoubt
	}
	return c.end(err)
}

// Write sends a value once. A stop can go to a station in any step, anything else to one that is Held or InStep.
func (c *Cable) Write(s *Station, p *point.Point, v point.Value, gate Gate) Result {
	c.begin(s, toWrite, func() string { return "write " + p.Name + " = " + p.Format(v) })
	if c.gate = gate; p.IsStop() {
		c.trust.purpose = toStop
	}
	err := s.driver.Write(conn{c}, p, v)
	if err == nil {
		err = c.awaitLeaving()
	}
	if err == nil || isRefusal(err) || errors.Is(err, wire.ErrGarbled) {
		// A setting that seems to have been taken is read back, which shows more.
		isReadBack := p.Access == point.ReadWrite && !p.SideEffect && !p.ChangesItself
		err = cmp.Or(c.awaitOtherVerdict(err != nil || !isReadBack), err)
	}
	if err == nil && s.verdictIsLate {
		err = errors.New("the reply may belong to an earlier write")
	}
	c.Unsure = c.Sent && c.Step(s, time.Now()) != InStep
	if errors.Is(err, ErrDoubt) {
		c.trust.answered()
	}
	return c.end(err)
}

// Confirm sends what instruments are owed for their events, and reports whether there was anything.
func (c *Cable) Confirm() bool {
	if len(c.confirmations) == 0 {
		return false
	}
	c.begin(c.confirmations[0].station, toContact, nil)
	_ = c.prepareToSend(0) // the next exchange meets the same trouble, and reports it
	c.confirmations = nil  // an instrument repeats what it misses a confirmation of
	return true
}

func (c *Cable) begin(s *Station, p purpose, note func() string) {
	c.call = call{Result: Result{Started: time.Now(), Sets: c.Sets[:0]}, station: s, note: note, timeout: s.timeout, heard: c.heard[:0]}
	c.trust.begin(&s.stationTrust, p)
}

// end closes a call, and counts it.
func (c *Cable) end(err error) Result {
	now := time.Now()
	var failure error
	switch {
	case errors.Is(err, ErrYielded), errors.Is(err, ErrClosing):
		c.trust.interrupted()
	case err == nil, isRefusal(err), errors.Is(err, ErrDoubt):
	case !c.Sent && (errors.Is(err, wire.ErrValue) || errors.Is(err, wire.ErrLate)):
	default:
		failure = err
		c.trust.failed(now)
	}
	if c.gate == nil {
		c.noteEchoing(err == nil && c.Replies > 0, failure != nil)
	}
	c.meter.CountCall(c.Requests, now.Sub(c.Started), failure)
	if err != nil {
		c.meter.Trace(c.station.name, status.Remark, nil, err.Error)
	}
	c.At = c.date(now)
	result := c.Result
	result.Err = err
	if doubted := c.trust.purpose != toContact && c.trust.doubtful(); failure != nil || doubted || c.Step(c.station, now) != InStep {
		result.Sets = nil
	}
	c.leaveCall()
	c.logState(now, nil)
	return result
}

// date is when the values of the call count as having arrived.
func (c *Cable) date(now time.Time) time.Time {
	at := now
	if !c.At.IsZero() {
		at = c.At.Add(-c.pauses)
	}
	if c.stalledAt.IsZero() || c.stalledAt.After(at) {
		return at
	}
	// No reply is older than its question, but what is sent unasked may be.
	if c.station.Traits.Push == 0 && c.Requests > 0 && c.stalledAt.Before(c.Started) {
		return c.Started
	}
	return c.stalledAt
}

// leaveCall drops what must not hold between two calls.
func (c *Cable) leaveCall() {
	c.gate, c.Committed, c.trust.requests, c.verdict = nil, false, 0, verdict{}
}

func isRefusal(err error) bool {
	_, refused := errors.AsType[*wire.Refusal](err)
	return refused
}

// Explain turns the failure of the last call into what an engineer at the cabinet needs.
func (c *Cable) Explain(err error) string {
	var remedy string
	switch {
	case !errors.Is(err, wire.ErrTimeout):
		return err.Error()
	case c.rejected:
		remedy = "replies arrive, but not the expected one; check the address and the profile"
	case len(c.heard) > 0:
		remedy = "bytes arrive but make no frame; check the baud rate, the parity and the protocol set at the instrument"
	default:
		remedy = "check its power, the cable, the address and the baud rate"
	}
	if errors.Unwrap(err) != nil { // the driver knows more
		return fmt.Sprintf("%s (%v)", remedy, err)
	}
	return remedy
}
