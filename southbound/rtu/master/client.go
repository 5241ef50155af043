package master

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"instrument-bridge/internal/model/wire"
	"instrument-bridge/southbound/internal/backlog"
)

const (
	maxProbes = 4
	// proofTries is how often a second kind of question is tried on connecting.
	proofTries = 2
	// One try in so many greets a silent station anew: it may have been replaced
	// by a model that lacks what the old one was asked.
	greetAnewEvery = 8
)

// Client asks one station.
//
// An RTU reply does not name its request: all that tells two apart is their
// shape. No value is taken while the backlog has a reply open.
type Client struct {
	address     byte
	tcp, ascii  bool
	timeout     time.Duration
	transaction uint16

	greeted  int // greetings tried
	greeting int // the one that was answered
	failures int // of Connect, in a row

	asked   Request
	sent    []byte
	backlog backlog.Backlog[shape]
	probes  []Request // harmless, of different shapes, and known to be answered

	echoTested bool          // no reading has been taken since an echo test passed
	lastReply  []byte        // its PDU
	answeredAt time.Time     // of the last reply
	slowest    time.Duration // of all replies so far
}

// New makes the client of a station, which has the given time to answer.
func New(address byte, tcp bool, timeout time.Duration) *Client {
	return &Client{address: address, tcp: tcp, timeout: timeout}
}

// Traits implements wire.Driver.
func (m *Client) Traits() wire.Traits {
	if m.tcp {
		return wire.Traits{}
	}
	if m.ascii {
		return wire.Traits{Anonymous: true}
	}
	// Modbus over serial line 2.5.1.1: 3.5 characters, and 1.75 ms above 19200 baud.
	return wire.Traits{Gap: 1750 * time.Microsecond, GapChars: 3.5, Anonymous: true}
}

// Ask reads, and returns the data of the reply, which is valid until the next
// call on c. A harmless request may be sent again later, to resynchronise.
// It gets in step first even for a stop, which would else write back another register's bits.
func (m *Client) Ask(c wire.Conn, r Request, harmless bool) ([]byte, error) {
	if err := m.settle(c); err != nil {
		return nil, err
	}
	data, err := m.exchange(c, c.Send, r)
	if err == nil && m.echoTested {
		data = bytes.Clone(data)
		err = m.confirmEchoTest(c)
	}
	if err != nil {
		return nil, err
	}
	if harmless {
		m.learn(r)
	}
	return data, nil
}

// confirmEchoTest follows the first reading after an echo test. An adapter's
// undeclared echo passes that test too, and the reading may then be a late reply.
// If so, the station's own answer to the test comes behind it.
func (m *Client) confirmEchoTest(c wire.Conn) error {
	heard, err := c.Quiet(m.usualWait())
	if err == nil && !heard {
		m.echoTested = false
		return nil
	}
	m.backlog.Doubt()
	return cmp.Or(err, errors.New("more followed the reply, so it is discarded; if the adapter hears itself, set echo = true"))
}

func (m *Client) usualWait() time.Duration { return backlog.UsualWait(m.slowest, m.timeout) }

// Command writes.
func (m *Client) Command(c wire.Conn, r Request) error {
	if !c.Urgent() {
		if err := m.settle(c); err != nil {
			return err
		}
	}
	// A copy of the last reply must not pass for the verdict on this write.
	if !m.tcp && (r.answeredBy(m.lastReply) || r.refusedBy(m.lastReply)) {
		if _, err := c.Quiet(c.Burst()); err != nil {
			return err
		}
	}
	_, err := m.exchange(c, c.Command, r)
	return err
}

// Greeting is how to make first contact. Both requests are harmless.
type Greeting struct {
	First Request
	// MayRefuse takes an exception to First as proof that the station is there.
	MayRefuse bool
	// Second, if it is set, has a reply of another shape, with which Sync need
	// not wait. A station may ignore or refuse it, but an answer must pass Check.
	Second Request
	Check  func(data []byte) error
}

// Connect tries the next of the greetings, of which a station may know only
// some, until it has answered one. A dead station costs one timeout.
func (m *Client) Connect(c wire.Conn, greetings []Greeting) error {
	if m.failures++; len(m.probes) == 0 || m.failures%greetAnewEvery == 0 {
		next := m.greeted % len(greetings)
		m.greeted++
		_, err := m.exchange(c, c.Send, greetings[next].First)
		if present := err == nil || greetings[next].MayRefuse && isRefusal(err); !present {
			return err
		}
		m.greeting, m.probes = next, []Request{greetings[next].First}
	} else if err := m.Sync(c); err != nil {
		return err
	}
	m.failures = 0
	c.Extend(m.timeout)
	if err := m.prove(c, greetings[m.greeting]); err != nil {
		return err
	}
	return m.settle(c)
}

func (m *Client) prove(c wire.Conn, g Greeting) error {
	for range proofTries {
		if m.tcp || g.Second.pdu == nil || len(m.probes) > 1 || m.knows(g.Second) {
			break
		}
		data, err := m.exchange(c, c.Send, g.Second)
		if errors.Is(err, wire.ErrTimeout) || isRefusal(err) {
			continue
		}
		if err == nil && g.Check != nil {
			err = g.Check(data)
		}
		if err != nil {
			return err
		}
		m.learn(g.Second)
	}
	return nil
}

func isRefusal(err error) bool {
	_, refused := errors.AsType[*wire.Refusal](err)
	return refused
}

func (m *Client) knows(r Request) bool {
	return slices.ContainsFunc(m.probes, func(p Request) bool { return p.shape == r.shape })
}

func (m *Client) learn(r Request) {
	if !m.knows(r) && len(m.probes) < maxProbes {
		m.probes = append(m.probes, r)
	}
}

// Sync implements wire.Driver.
func (m *Client) Sync(c wire.Conn) error {
	if len(m.probes) == 0 {
		return fmt.Errorf("%w so far", wire.ErrTimeout)
	}
	if len(m.probes) == 1 && m.backlog.Settled() {
		// The last question may have taken a copy, and its own reply must not pass for the probe's.
		if !m.tcp && m.probes[0].shape == m.asked.shape && time.Since(m.answeredAt) < m.usualWait() {
			if _, err := c.Quiet(m.usualWait()); err != nil {
				return err
			}
		}
		m.backlog.Clear()
	}
	// The echo test comes last, since an adapter that hears itself answers that too.
	if i := slices.IndexFunc(m.probes, func(r Request) bool { return r.function == diagnostics }); i >= 0 {
		last := len(m.probes) - 1
		m.probes[i], m.probes[last] = m.probes[last], m.probes[i]
	}
	shapes := make([]shape, len(m.probes))
	for i, probe := range m.probes {
		shapes[i] = probe.shape
	}
	err := m.backlog.Sync(shapes, func(s shape) error {
		_, err := m.exchange(c, c.Send, m.probes[slices.Index(shapes, s)])
		c.Extend(m.timeout) // if it is alive, it is worth its full time even within Connect
		return err
	})
	if !isRefusal(err) && !errors.Is(err, backlog.ErrAmbiguous) {
		return err
	}
	if !m.backlog.Settled() {
		if _, err := m.exchange(c, c.Send, m.asked); err != nil && !isRefusal(err) {
			return err
		}
		if _, err := c.Quiet(backlog.LateWait(m.slowest, m.timeout)); err != nil {
			return err
		}
	}
	m.backlog.Clear()
	return nil
}

// settle is Sync if a reply may still be on its way.
func (m *Client) settle(c wire.Conn) error {
	if m.backlog.Settled() {
		return nil
	}
	return m.Sync(c)
}

// IsOwn implements wire.Addressed.
func (m *Client) IsOwn(frame []byte) bool { return m.unwrap(frame) != nil }

func (m *Client) exchange(c wire.Conn, send func([]byte) error, r Request) ([]byte, error) {
	m.asked, m.sent = r, m.frame(r.pdu)
	err := send(m.sent)
	// A request whose sending fails, as on a damaged echo, may have arrived all the same.
	if !m.tcp && !errors.Is(err, wire.ErrLate) {
		m.backlog.Asked(r.shape)
	}
	if err != nil {
		return nil, err
	}
	sentAt := time.Now()
	frame, err := c.Receive(func(frame []byte) bool {
		pdu := m.unwrap(frame)
		return r.answeredBy(pdu) || r.refusedBy(pdu) || bytes.Equal(frame, m.sent)
	})
	if err != nil {
		return nil, err
	}
	m.answeredAt, m.slowest = time.Now(), max(m.slowest, time.Since(sentAt))
	pdu := m.unwrap(frame)
	m.lastReply = append(m.lastReply[:0], pdu...)
	switch {
	case r.refusedBy(pdu):
		// An exception could be that of any request with this function.
		m.backlog.AnsweredAny(func(s shape) bool { return s.function == r.function })
		return nil, r.exception(pdu[1])
	case !r.answeredBy(pdu) || r.isRead() && bytes.Equal(frame, m.sent):
		return nil, errors.New("the request came back as sent, so set echo = true")
	}
	m.backlog.Answered(r.shape)
	m.echoTested = m.echoTested || r.function == diagnostics && !m.tcp
	return pdu[len(r.head):], nil
}
