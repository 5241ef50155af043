// Package session is the Discovery and Session service sets (OPC 10000-4, 5.4 and 5.6): who may come in, and
// as whom.
package session

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/gopcua/opcua/ua"

	"instrument-bridge/internal/model/language"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/system/statefile"
	"instrument-bridge/internal/system/users"
	"instrument-bridge/northbound/opcua/internal/channel"
	"instrument-bridge/northbound/opcua/internal/codec"
	"instrument-bridge/northbound/opcua/internal/space"
	"instrument-bridge/northbound/opcua/internal/subscription"
)

// Session is one client's session.
type Session struct {
	Subscriptions *subscription.Session
	Cursors       space.Cursors
	MaxResponse   int

	token       string
	application string // its name, for people
	uri         string
	timeout     time.Duration
	origin      security
	peer        string // who created it

	// Guarded by the table's lock.
	channel   *channel.Channel // nil while its client is away
	nonce     string
	activated bool
	user      users.User // without a name if anonymous
	access    Access
	withdraw  context.CancelFunc // ends access.Context
	lastUsed  time.Time
	held      int // requests that wait for the server
}

// security is what a channel must have for a session to move to it.
type security struct {
	policy      channel.Policy
	mode        ua.MessageSecurityMode
	certificate string
}

func securityOf(ch *channel.Channel) security {
	s := security{policy: ch.Policy, mode: ch.Mode}
	if ch.Policy.Secure() {
		s.certificate = string(ch.Client[0].Raw)
	}
	return s
}

// Access is who a session acts for at one moment.
type Access struct {
	Client   string // "opcua anna@10.0.0.7", for the write log
	User     string // "anna (UaExpert)", for the status page
	MayWrite bool
	Language language.Language
	// Context ends when the session does, leaves its channel, or loses the right to write. That drops the
	// writes that are still waiting for a line.
	Context context.Context
}

// dropWaiting ends the requests that the session has made so far.
func (s *Session) dropWaiting() {
	s.withdraw()
	s.access.Context, s.withdraw = context.WithCancel(context.Background())
}

// actFor gives the session a user's rights.
func (s *Session) actFor(user users.User) {
	if s.access.MayWrite && !user.MayWrite() {
		s.dropWaiting()
	}
	s.user, s.access.MayWrite = user, user.MayWrite()
	s.Subscriptions.SetUser(s.owner(), user.MayWrite())
}

// Table holds the sessions of a server.
type Table struct {
	engine *subscription.Engine
	users  users.File
	gate   *users.Gate
	log    *slog.Logger

	mu         sync.Mutex
	settings   *Settings
	sessions   map[string]*Session // by authentication token
	lastID     uint32
	usersStamp string
	userList   []users.User
}

// NewTable returns an empty table. It serves nobody before Apply has been called.
func NewTable(engine *subscription.Engine, file users.File, log *slog.Logger) *Table {
	return &Table{engine: engine, users: file, gate: users.NewGate(), log: log, sessions: map[string]*Session{}}
}

// Apply puts settings in force, also for the sessions that exist.
func (t *Table) Apply(settings *Settings) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.settings = settings
	t.review()
}

// Sweep ends the sessions that have timed out, and follows changes to the users file.
func (t *Table) Sweep() {
	t.mu.Lock()
	defer t.mu.Unlock()
	named := false
	for _, s := range t.sessions {
		if !t.expire(s) && s.user.Name != "" {
			named = true
		}
	}
	if named {
		t.currentUsers()
	}
}

// expire ends s if it has timed out, and reports whether it did. Its subscriptions stay for their own lifetime (5.6.2.1).
func (t *Table) expire(s *Session) bool {
	if s.held > 0 || time.Since(s.lastUsed) <= s.timeout {
		return false
	}
	t.remove(s, false, "it timed out")
	return true
}

// currentUsers reads the users file if it has changed, and then reviews the sessions.
func (t *Table) currentUsers() []users.User {
	if stamp := statefile.Stamp(string(t.users)); stamp != t.usersStamp {
		var err error
		t.usersStamp = stamp
		if t.userList, err = t.users.Read(); err != nil {
			t.log.Error("OPC UA users cannot log in", "error", err)
		}
		t.review()
	}
	return t.userList
}

// review brings each session's rights in line with the settings and the users file.
func (t *Table) review() {
	for _, s := range t.sessions {
		switch user, allowed := t.standing(s.user); {
		case !t.settings.Offers(s.origin.policy):
			t.remove(s, true, "its security policy is no longer listed")
		case !s.activated:
		case !allowed:
			t.remove(s, true, "its login is no longer valid")
		default:
			s.actFor(user)
		}
	}
}

// standing returns the present rights of somebody who has logged in as user.
func (t *Table) standing(user users.User) (users.User, bool) {
	if user.Name == "" {
		if t.settings.Anonymous == plan.AnonymousWrite {
			return users.User{Role: users.Write}, true
		}
		return users.User{}, t.settings.Anonymous != plan.AnonymousNone
	}
	at := slices.IndexFunc(t.userList, func(u users.User) bool { return u.Name == user.Name && u.Hash == user.Hash })
	if at < 0 {
		return users.User{}, false
	}
	return t.userList[at], true
}

// owner names those who may take over the session's subscriptions (5.13.7.1): the same user, or without one the
// same application, if its certificate proves that.
func (s *Session) owner() string {
	switch {
	case s.user.Name != "":
		return "user " + s.user.Name
	case s.origin.policy.Secure():
		return "application " + s.uri
	}
	return ""
}

func (t *Table) remove(s *Session, deleteSubscriptions bool, why string) {
	delete(t.sessions, s.token)
	s.withdraw()
	s.Subscriptions.Close(deleteSubscriptions)
	if s.activated {
		t.log.Info("OPC UA session ended", "client", s.access.Client, "because", why)
	}
}

// find returns the session that a request's authentication token stands for.
func (t *Table) find(token codec.NodeID) (*Session, error) {
	s := t.sessions[token.Text]
	if s == nil || token.Kind != codec.Opaque || token.NS != 0 || t.expire(s) {
		return nil, ua.StatusBadSessionIDInvalid
	}
	return s, nil
}

// Use returns the active session of a request that came over ch.
func (t *Table) Use(ch *channel.Channel, token codec.NodeID) (*Session, Access, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s, err := t.find(token)
	switch {
	case err != nil:
		return nil, Access{}, err
	case s.channel != ch:
		return nil, Access{}, codec.Refuse(ua.StatusBadSecureChannelIDInvalid, "it used the session of another channel")
	case !s.activated:
		t.remove(s, true, "")
		return nil, Access{}, ua.StatusBadSessionNotActivated
	}
	s.lastUsed = time.Now()
	return s, s.access, nil
}

// Hold keeps the session of a request from timing out while its client waits for the server. Its timeout runs from release.
func (t *Table) Hold(ch *channel.Channel, token codec.NodeID) (release func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s, err := t.find(token)
	if err != nil || s.origin != securityOf(ch) {
		return func() {}
	}
	s.held++
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		s.held, s.lastUsed = s.held-1, time.Now()
	}
}

// Close is the CloseSession service (5.6.4).
func (t *Table) Close(ch *channel.Channel, token codec.NodeID, r *codec.Reader) error {
	deleteSubscriptions := r.Bool()
	if r.Err() != nil {
		return r.Err()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	s, err := t.find(token)
	if err != nil {
		return err
	}
	if s.channel != ch {
		return codec.Refuse(ua.StatusBadSecureChannelIDInvalid, "it tried to close the session of another channel")
	}
	t.remove(s, deleteSubscriptions, "the client closed it")
	return nil
}

// Disconnect says that a channel is gone. Its active sessions wait for their client until they time out.
func (t *Table) Disconnect(ch *channel.Channel) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range t.sessions {
		if s.channel != ch {
			continue
		}
		s.channel = nil
		if s.Subscriptions.Disconnect(); !s.activated {
			t.remove(s, true, "")
		}
	}
}

// Active returns the channels that have active sessions, each with the access of its most powerful one.
func (t *Table) Active() map[*channel.Channel]Access {
	t.mu.Lock()
	defer t.mu.Unlock()
	active := map[*channel.Channel]Access{}
	for _, s := range t.sessions {
		if s.activated && s.channel != nil && !active[s.channel].MayWrite {
			active[s.channel] = s.access
		}
	}
	return active
}

// count returns how many sessions which picks, and the one of them that was used longest ago.
func (t *Table) count(which func(*Session) bool) (n int, stalest *Session) {
	for _, s := range t.sessions {
		if which(s) {
			if n++; stalest == nil || s.lastUsed.Before(stalest.lastUsed) {
				stalest = s
			}
		}
	}
	return n, stalest
}

// displacePending makes room for a session of ch that is not active yet (5.6.2.1). The client with the most of
// them pays, so that its flood does not cut off another's login.
func (t *Table) displacePending(ch *channel.Channel) {
	if n, stalest := t.count(func(s *Session) bool { return !s.activated && s.channel == ch }); n >= maxPendingPerChannel {
		t.remove(stalest, true, "")
		return
	}
	total, perPeer, greediest := 0, map[string]int{}, ""
	for _, s := range t.sessions {
		if s.activated {
			continue
		}
		total++
		if perPeer[s.peer]++; perPeer[s.peer] > perPeer[greediest] {
			greediest = s.peer
		}
	}
	if total >= maxPending {
		_, stalest := t.count(func(s *Session) bool { return !s.activated && s.peer == greediest })
		t.remove(stalest, true, "")
	}
}

// checkRoom refuses a further client if max_clients are connected.
func (t *Table) checkRoom() error {
	if n, _ := t.count(func(s *Session) bool { return s.activated && s.channel != nil }); n >= t.settings.MaxClients {
		return codec.Refuse(ua.StatusBadTooManySessions, "%d sessions are open; raise max_clients under [opcua] to allow more", n)
	}
	return nil
}
