package opcua

import (
	"context"
	"crypto/x509"
	"errors"
	"net"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gopcua/opcua/id"
	"github.com/gopcua/opcua/ua"

	"instrument-bridge/internal/system/rawio"
	"instrument-bridge/northbound/opcua/internal/channel"
	"instrument-bridge/northbound/opcua/internal/codec"
	"instrument-bridge/northbound/opcua/internal/session"
	"instrument-bridge/northbound/opcua/internal/space"
	"instrument-bridge/northbound/opcua/internal/subscription"
)

const (
	// responseOffset leads from the binary encoding of any request to that of its response.
	responseOffset = id.ReadResponse_Encoding_DefaultBinary - id.ReadRequest_Encoding_DefaultBinary
	// maxWaiting bounds a connection's requests that wait for instruments. A large one counts as several.
	maxWaiting  = 256
	waitingUnit = 4 << 10
	// maxLogins bounds a connection's ActivateSession requests that wait.
	maxLogins = 4
	// keptBuffer is the largest response buffer that a connection holds on to.
	keptBuffer = 64 << 10
)

// errAnswered says that a service will send its response itself.
var errAnswered = errors.New("answered elsewhere")

// connection serves one client. One goroutine takes its requests in order and answers most at once; those that
// wait for an instrument finish in goroutines of their own, so that they delay nothing else.
type connection struct {
	server  *Server
	conn    net.Conn
	channel *channel.Channel
	host    string
	since   time.Time
	ctx     context.Context
	end     context.CancelFunc

	open       atomic.Bool // the channel's fields are set
	requests   atomic.Uint64
	lastActive atomic.Int64

	response codec.Writer
	logins   atomic.Int32  // that have not been answered
	login    chan struct{} // held by the one whose turn it is

	mu      sync.Mutex
	waiting map[*request]bool
	load    int
}

// request is one service call in progress.
type request struct {
	channel.Request
	codec.Header
	limit   int // of its response
	session *session.Session
	cancel  func() // set once it may wait
}

func (s *Server) newConnection(conn net.Conn, channelID uint32) *connection {
	settings := s.current.Load()
	c := &connection{server: s, conn: conn, since: time.Now(), waiting: map[*request]bool{}, login: make(chan struct{}, 1)}
	c.ctx, c.end = context.WithCancel(s.ctx)
	c.channel = channel.New(conn, channel.Config{
		ID: channelID, Certificates: settings.Certificates(), Key: settings.Identity.Key, Pulse: s.image.Pulse(),
		Admit: func(policy channel.Policy, chain []*x509.Certificate) error { return s.admit(c.host, policy, chain) },
	})
	c.host = c.channel.Host()
	return c
}

func (c *connection) serve() {
	defer c.end()
	hangUp := func() { _ = c.conn.Close() }
	defer context.AfterFunc(c.server.ctx, hangUp)() // also cuts short a refusal that the client does not take
	keep := context.AfterFunc(c.ctx, hangUp)
	err := c.converse()
	keep()
	c.end() // before anything else, so that no waiting write goes out for a client that has left
	c.server.sessions.Disconnect(c.channel)
	c.note(err)
	c.channel.End(err)
}

// contain is deferred wherever a request is served: a fault of ours must cost one connection, not the gateway.
func (c *connection) contain() {
	if fault := recover(); fault != nil {
		c.server.log.Error("OPC UA connection failed; please report this", "fault", fault, "stack", string(debug.Stack()))
		c.end()
	}
}

func (c *connection) converse() error {
	defer c.contain()
	reviews := c.server.reviews.Load()
	if err := c.channel.Open(); err != nil {
		return err
	}
	if c.open.Store(true); c.server.reviews.Load() != reviews {
		c.review() // one has passed it by while it was opening
	}
	for {
		message, err := c.channel.Receive()
		if err != nil {
			return err
		}
		c.requests.Add(1)
		c.lastActive.Store(message.Arrived.UnixNano())
		c.handle(message)
	}
}

// note logs err if it is a refusal that an engineer should hear of.
func (c *connection) note(err error) {
	if _, ok := errors.AsType[*codec.Refusal](err); ok {
		c.server.refusals.add(c.host, err)
	}
}

func (c *connection) handle(message channel.Request) {
	r := codec.NewReader(message.Body)
	q := &request{Request: message, Header: r.Header(), limit: c.channel.MaxResponse}
	if service := q.Service.Standard(); service != id.ReadRequest_Encoding_DefaultBinary && service != id.PublishRequest_Encoding_DefaultBinary {
		rawio.WakeMonitor() // a signature or a large Browse must not keep lines and PLCs waiting
	}
	w := &c.response
	if w.B = w.B[:0]; cap(w.B) > keptBuffer {
		w.B = nil
	}
	w.Response(q.Service.Standard()+responseOffset, q.Handle, ua.StatusGood)
	var later space.Later
	err := r.Err()
	if err == nil {
		later, err = c.dispatch(q, r, w)
	}
	if later != nil {
		release := c.server.sessions.Hold(c.channel, q.Token)
		c.aside(q, func() { c.finish(q) }, func(w *codec.Writer) error {
			defer release()
			later(w)
			return nil
		})
		return
	}
	if !errors.Is(err, errAnswered) {
		c.note(err)
		c.channel.Reply(q.ID, q.checked(w.B, err))
	}
}

// aside answers q from a goroutine of its own with what service writes, and then calls done.
func (c *connection) aside(q *request, done func(), service func(*codec.Writer) error) {
	c.server.running.Go(func() {
		defer done()
		defer c.contain()
		var body, w codec.Writer
		err := service(&body)
		c.note(err)
		w.Response(q.Service.Standard()+responseOffset, q.Handle, ua.StatusGood)
		c.channel.Send(q.ID, q.checked(append(w.B, body.B...), err))
	})
}

// activate runs aside, because a login can be made to wait for seconds, and meanwhile the channel must be
// renewed and its other sessions served. A connection's logins take turns.
func (c *connection) activate(q *request, r *codec.Reader) error {
	if c.logins.Load() >= maxLogins {
		return ua.StatusBadResourceUnavailable
	}
	c.logins.Add(1)
	c.aside(q, c.server.sessions.Hold(c.channel, q.Token), func(w *codec.Writer) error {
		c.login <- struct{}{}
		defer func() {
			<-c.login
			c.logins.Add(-1)
		}()
		return c.server.sessions.Activate(c.ctx, c.channel, q.Token, r, w)
	})
	return errAnswered
}

// checked returns response, or the fault that goes in its place.
func (q *request) checked(response []byte, err error) []byte {
	if err == nil && len(response) > q.limit {
		err = ua.StatusBadResponseTooLarge
	}
	if err == nil {
		return response
	}
	return codec.ServiceFault(q.Handle, codec.Code(err))
}

// dispatch passes a request through the gates: discovery is open to all, sessions need a listed security policy,
// and everything else an active session of this channel.
func (c *connection) dispatch(q *request, r *codec.Reader, w *codec.Writer) (space.Later, error) {
	current, sessions := c.server.current.Load(), c.server.sessions
	switch q.Service.Standard() {
	case id.GetEndpointsRequest_Encoding_DefaultBinary:
		return nil, current.GetEndpoints(c.channel, r, w)
	case id.FindServersRequest_Encoding_DefaultBinary:
		return nil, current.FindServers(c.channel, r, w)
	case id.FindServersOnNetworkRequest_Encoding_DefaultBinary,
		id.RegisterServerRequest_Encoding_DefaultBinary, id.RegisterServer2Request_Encoding_DefaultBinary:
		return nil, ua.StatusBadServiceUnsupported
	}
	if !current.Offers(c.channel.Policy) {
		return nil, codec.Refuse(ua.StatusBadSecurityPolicyRejected,
			"security policy %s serves discovery only; choose a secure endpoint in the client, or list it under [opcua] security", c.channel.Policy.Name)
	}
	switch q.Service.Standard() {
	case id.CreateSessionRequest_Encoding_DefaultBinary:
		return nil, sessions.Create(c.channel, r, w)
	case id.ActivateSessionRequest_Encoding_DefaultBinary:
		return nil, c.activate(q, r)
	case id.CloseSessionRequest_Encoding_DefaultBinary:
		return nil, sessions.Close(c.channel, q.Token, r)
	}
	s, access, err := sessions.Use(c.channel, q.Token)
	if err != nil {
		return nil, err
	}
	q.session, q.limit = s, min(q.limit, s.MaxResponse)
	caller := space.Caller{Name: access.Client, MayWrite: access.MayWrite, Language: access.Language, Arrived: q.Arrived, Limit: q.limit}
	begin := func() (context.Context, error) { return c.begin(q, access) }
	switch q.Service.Standard() {
	case id.ReadRequest_Encoding_DefaultBinary:
		return current.space.Read(caller, begin, r, w)
	case id.WriteRequest_Encoding_DefaultBinary:
		return current.space.Write(caller, begin, r)
	case id.HistoryReadRequest_Encoding_DefaultBinary:
		return current.space.HistoryRead(caller, begin, &s.Cursors, r)
	case id.CallRequest_Encoding_DefaultBinary:
		return current.space.Call(caller, begin, s.Subscriptions, r)
	}
	return nil, c.dispatchAtOnce(q, current.space, r, w)
}

// dispatchAtOnce has the services of a session that never wait for an instrument.
func (c *connection) dispatchAtOnce(q *request, model *space.Space, r *codec.Reader, w *codec.Writer) error {
	subscriptions := q.session.Subscriptions
	switch q.Service.Standard() {
	case id.CancelRequest_Encoding_DefaultBinary:
		return c.cancel(q.session, r, w)

	case id.BrowseRequest_Encoding_DefaultBinary:
		return model.Browse(&q.session.Cursors, q.limit, r, w)
	case id.BrowseNextRequest_Encoding_DefaultBinary:
		return q.session.Cursors.BrowseNext(q.limit, r, w)
	case id.TranslateBrowsePathsToNodeIDsRequest_Encoding_DefaultBinary:
		return model.Translate(r, w)
	case id.RegisterNodesRequest_Encoding_DefaultBinary:
		return space.RegisterNodes(r, w)
	case id.UnregisterNodesRequest_Encoding_DefaultBinary:
		return space.UnregisterNodes(r)

	case id.CreateSubscriptionRequest_Encoding_DefaultBinary:
		return subscriptions.CreateSubscription(r, w)
	case id.ModifySubscriptionRequest_Encoding_DefaultBinary:
		return subscriptions.ModifySubscription(r, w)
	case id.SetPublishingModeRequest_Encoding_DefaultBinary:
		return subscriptions.SetPublishingMode(r, w)
	case id.TransferSubscriptionsRequest_Encoding_DefaultBinary:
		return subscriptions.TransferSubscriptions(r, w)
	case id.DeleteSubscriptionsRequest_Encoding_DefaultBinary:
		return subscriptions.DeleteSubscriptions(r, w)
	case id.PublishRequest_Encoding_DefaultBinary:
		return c.publish(q, r)
	case id.RepublishRequest_Encoding_DefaultBinary:
		return subscriptions.Republish(r, w)

	case id.CreateMonitoredItemsRequest_Encoding_DefaultBinary:
		return subscriptions.CreateMonitoredItems(q.limit, r, w)
	case id.ModifyMonitoredItemsRequest_Encoding_DefaultBinary:
		return subscriptions.ModifyMonitoredItems(r, w)
	case id.SetMonitoringModeRequest_Encoding_DefaultBinary:
		return subscriptions.SetMonitoringMode(r, w)
	case id.SetTriggeringRequest_Encoding_DefaultBinary:
		return subscriptions.SetTriggering(r, w)
	case id.DeleteMonitoredItemsRequest_Encoding_DefaultBinary:
		return subscriptions.DeleteMonitoredItems(r, w)
	}
	return ua.StatusBadServiceUnsupported
}

// deadline is when the client gives up on q; zero if it does not.
func (q *request) deadline() time.Time {
	if q.TimeoutHint == 0 {
		return time.Time{}
	}
	return q.Arrived.Add(time.Duration(q.TimeoutHint) * time.Millisecond)
}

func (c *connection) publish(q *request, r *codec.Reader) error {
	// The answer must not hold on to the message.
	bare := request{Request: channel.Request{ID: q.ID}, Header: codec.Header{Handle: q.Handle}, limit: q.limit}
	err := q.session.Subscriptions.Publish(subscription.Request{
		Handle: q.Handle, Deadline: q.deadline(), Limit: q.limit,
		Answer: func(response []byte) { c.channel.Post(bare.ID, bare.checked(response, nil)) },
	}, r)
	if err != nil {
		return err
	}
	return errAnswered
}

func (q *request) weight() int { return 1 + len(q.Body)/waitingUnit }

// begin admits q to wait for instruments. The context ends when nobody wants the answer any more: the client has
// left, closed or moved its session, cancelled, or given up. It also ends with the right to write.
func (c *connection) begin(q *request, access session.Access) (context.Context, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.load >= maxWaiting {
		return nil, ua.StatusBadResourceUnavailable
	}
	ctx, cancel := context.WithCancel(c.ctx)
	detach, expire := context.AfterFunc(access.Context, cancel), func() {}
	if deadline := q.deadline(); !deadline.IsZero() {
		ctx, expire = context.WithDeadline(ctx, deadline)
	}
	q.cancel = func() {
		detach()
		expire()
		cancel()
	}
	c.waiting[q] = true
	c.load += q.weight()
	return ctx, nil
}

func (c *connection) finish(q *request) {
	q.cancel()
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.waiting, q)
	c.load -= q.weight()
}

// cancel is the Cancel service (OPC 10000-4, 5.6.5). A cancelled Write still gets its own response, which says
// for each value whether it had already been sent.
func (c *connection) cancel(s *session.Session, r *codec.Reader, w *codec.Writer) error {
	handle := r.Uint32()
	if r.Err() != nil {
		return r.Err()
	}
	count := s.Subscriptions.Cancel(handle)
	c.mu.Lock()
	defer c.mu.Unlock()
	for q := range c.waiting {
		if q.session == s && q.Handle == handle {
			q.cancel()
			count++
		}
	}
	w.Count(count)
	return nil
}
