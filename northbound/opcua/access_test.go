package opcua

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"io"
	"log/slog"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/gopcua/opcua/ua"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/northbound/opcua/internal/pki"
)

func writeFile(t *testing.T, name string, data []byte) string {
	path := filepath.Join(t.TempDir(), name)
	want(t, "writing "+name, os.WriteFile(path, data, 0o600), nil)
	return path
}

func writeIdentity(t *testing.T, c credentials) (certificate, key string) {
	return writeFile(t, "cert.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.cert.Raw})),
		writeFile(t, "key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(c.key))}))
}

func (r *rig) presenting(own credentials) *client {
	c := r.secure()
	c.own = own
	return c
}

func TestUnknownCertificateIsKeptAndCanBeTrusted(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		stranger := issue("stranger", testKeys()[2], nil)
		for range 3 {
			want(t, "an unknown client", r.presenting(stranger).connect(), ua.StatusBadSecurityChecksFailed)
		}
		thumbprint := pki.Thumbprint(stranger.cert)
		want(t, "log lines", strings.Count(r.logged(), "untrusted; to admit it, run: bridge cert trust "+thumbprint), 1)
		kept := must(r.state.Certificates())[0]
		want(t, "what was kept", kept.Standing+" "+kept.Thumbprint, "rejected "+thumbprint)

		must(r.state.Trust(thumbprint[:12], false))
		c := r.presenting(stranger).as("", "")
		bystander := r.secure().as("", "")
		must(r.state.Reject(thumbprint))
		pass(sweepPeriod)
		want(t, "once trust is withdrawn", c.try(manyValues(1)), ua.StatusBadConnectionClosed)
		want(t, "another client", bystander.try(manyValues(1)), ua.StatusGood)
	})
}

func TestTrustThatIsWithdrawnDuringAHandshakeEndsIt(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		own := issue("slow", testKeys()[2], nil)
		r.file(own.cert, pki.Trusted)
		c := r.presenting(own)
		want(t, "hello", c.hello(), ua.StatusGood)
		_ = c.conn.SetReadDeadline(time.Now()) // the client stops listening, which holds up the server's reply
		chunk, _ := c.openChunk(ua.SecurityTokenRequestTypeIssue)
		c.write(chunk)
		pass(time.Millisecond)
		must(r.state.Reject(pki.Thumbprint(own.cert)))
		pass(sweepPeriod)

		_ = c.conn.SetReadDeadline(time.Now().Add(2 * sweepPeriod))
		reply, err := io.ReadAll(c.conn)
		if !strings.HasPrefix(string(reply), "OPNF") || err != nil {
			t.Errorf("the client read %.4q, and then met %v in place of the end", reply, err)
		}
	})
}

func TestCertificateRefusalsAreLoggedWithTheirCause(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		for cause, tc := range map[string]struct {
			spoil  func(*x509.Certificate)
			status ua.StatusCode
		}{
			"expired on":             {func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) }, ua.StatusBadCertificateTimeInvalid},
			"clock skew":             {func(c *x509.Certificate) { c.NotBefore = time.Now().Add(time.Hour) }, ua.StatusBadCertificateTimeInvalid},
			"lacks digitalSignature": {func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageCRLSign }, ua.StatusBadCertificateUseNotAllowed},
			"SHA-256 or better":      {func(c *x509.Certificate) { c.SignatureAlgorithm = x509.SHA1WithRSA }, ua.StatusBadSecurityChecksFailed},
		} {
			own := issue("spoilt", testKeys()[2], nil, tc.spoil)
			r.file(own.cert, pki.Trusted)
			want(t, cause, r.presenting(own).connect(), tc.status)
			r.wantLog(cause)
		}

		c := r.secure().connected()
		request := c.createRequest()
		request.ClientDescription.ApplicationURI = "urn:somebody:else"
		want(t, "a wrong URI", c.try(request), ua.StatusBadCertificateURIInvalid)
		r.wantLog("wrong URI")
		request = c.createRequest()
		request.ClientCertificate = c.server.Raw
		want(t, "another certificate than the channel's", c.try(request), ua.StatusBadSecurityChecksFailed)
		request = c.createRequest()
		request.ClientNonce = []byte{1}
		want(t, "a short nonce", c.try(request), ua.StatusBadNonceInvalid)
	})
}

func TestARefusalThatShowsTheClockIsLoggedOnceInTenMinutes(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		own := issue("old", testKeys()[2], nil, func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) })
		r.file(own.cert, pki.Trusted)
		for range 11 {
			want(t, "an expired client", r.presenting(own).connect(), ua.StatusBadCertificateTimeInvalid)
			pass(time.Minute)
		}
		want(t, "log lines", strings.Count(r.logged(), "expired on"), 2)
		r.wantLog("clock says 2000-01-01 00:10 UTC")
	})
}

func TestAuthoritiesAndRevocation(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		authority := func(c *x509.Certificate) {
			c.IsCA, c.BasicConstraintsValid, c.KeyUsage = true, true, x509.KeyUsageCertSign|x509.KeyUsageCRLSign
		}
		revoke := func(by credentials, certs ...*x509.Certificate) error {
			pass(time.Second)
			list := &x509.RevocationList{Number: big.NewInt(time.Now().Unix()), ThisUpdate: time.Now(), NextUpdate: time.Now().Add(time.Hour)}
			for _, cert := range certs {
				list.RevokedCertificateEntries = append(list.RevokedCertificateEntries, x509.RevocationListEntry{SerialNumber: cert.SerialNumber, RevocationTime: time.Now()})
			}
			_, err := r.state.AddRevocations(writeFile(t, "list.crl", must(x509.CreateRevocationList(rand.Reader, list, by.cert, by.key))))
			return err
		}
		refused := func(own credentials, cause string) {
			t.Helper()
			want(t, cause, r.presenting(own).connect(), ua.StatusBadSecurityChecksFailed)
			r.wantLog(cause)
		}
		root := issue("root", testKeys()[2], nil, authority)
		plant := issue("plant", testKeys()[3], &root, authority)
		anna, bert := issue("anna", testKeys()[1], &plant), issue("bert", testKeys()[1], &plant)

		refused(anna, "unknown authority")
		r.file(root.cert, pki.Issuers)
		r.file(plant.cert, pki.Issuers)
		refused(anna, "untrusted")
		r.file(bert.cert, pki.Trusted)
		r.presenting(bert).connected() // trusted by itself, so it needs no list
		r.file(root.cert, pki.Trusted)
		refused(anna, "no revocation list")
		want(t, "an empty list", revoke(root), nil)
		want(t, "an empty list", revoke(plant), nil)
		c := r.presenting(anna).as("", "")

		impostor := issue("plant", testKeys()[1], nil, authority)
		refused(issue("forged", testKeys()[1], &impostor), `\"forged\": its certificate comes from the unknown authority`)
		if revoke(impostor, anna.cert) == nil {
			t.Error("a list from an impostor was stored")
		}
		child := r.presenting(issue("child", testKeys()[2], &anna))
		child.issuers = anna.cert.Raw
		want(t, "issued by a mere client", child.connect(), ua.StatusBadCertificateIssuerUseNotAllowed)

		want(t, "revoking", revoke(plant, anna.cert, bert.cert), nil)
		pass(sweepPeriod)
		want(t, "a revoked client's connection", c.try(manyValues(1)), ua.StatusBadConnectionClosed)
		refused(anna, `CN=anna\" was revoked`)
		refused(bert, `CN=bert\" was revoked`)
		want(t, "revoking the authority", revoke(root, plant.cert), nil)
		refused(issue("carl", testKeys()[1], &plant), `CN=plant\" was revoked`)
	})
}

func TestUnsecuredChannelServesDiscoveryOnly(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		owner, c := r.secure().as("", ""), r.client("None", none).connected()
		endpoints := call[*ua.GetEndpointsResponse](c, &ua.GetEndpointsRequest{}).Endpoints
		want(t, "endpoints", len(endpoints), 2)
		want(t, "the first", endpoints[0].SecurityMode, sign)
		want(t, "servers", call[*ua.FindServersResponse](c, &ua.FindServersRequest{}).Servers[0].ApplicationURI, "urn:test:server")
		want(t, "a session", c.try(c.createRequest()), ua.StatusBadSecurityPolicyRejected)
		c.session, c.nonce = owner.session, owner.nonce
		want(t, "taking a session over", c.activate("", ""), ua.StatusBadSecurityPolicyRejected)
		want(t, "a write", c.try(writeRequest("dev.start", true)), ua.StatusBadSecurityPolicyRejected)
		want(t, "a policy that is not listed", r.client("Aes256_Sha256_RsaPss", sign).connect(), ua.StatusBadSecurityPolicyRejected)
		r.wantLog("serves discovery only")
		r.wantSent()
	}, func(p *plan.Plan) { p.OPCUA.Security = []string{"Basic256Sha256"} })
}

func TestEndpointsFollowHowTheClientCame(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		c := r.client("None", none).connected()
		check := func(dialled, given string) {
			t.Helper()
			e := call[*ua.GetEndpointsResponse](c, &ua.GetEndpointsRequest{EndpointURL: dialled}).Endpoints[0]
			want(t, "the endpoint for "+dialled, e.EndpointURL, given)
			wantAll(t, "its discovery URL", e.Server.DiscoveryURLs, given)
		}
		check("opc.tcp://alias.test:14840", "opc.tcp://alias.test:14840")
		check("opc.tcp://[::1]:4840/", "opc.tcp://[::1]:4840/")
		check("", "opc.tcp://127.0.0.1:4840")
		c = r.client("None", none)
		c.url = "opc.tcp://hello.test:1"
		c.connected()
		check("", c.url)
		r.reload(func(p *plan.Plan) { p.OPCUA.Advertise = []string{"nat.test:14840", "192.0.2.7"} })
		r.wantLog("lacks an advertised name")
		check("opc.tcp://192.0.2.7:999", "opc.tcp://192.0.2.7:999")
		check("opc.tcp://BRIDGE.test:4840", "opc.tcp://BRIDGE.test:4840")
		check("opc.tcp://unknown.test", "opc.tcp://nat.test:14840")
		want(t, "another transport", len(call[*ua.GetEndpointsResponse](c, &ua.GetEndpointsRequest{ProfileURIs: []string{"https"}}).Endpoints), 0)
	})
}

func TestServicesNeedTheChannelsOwnActiveSession(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		start := writeRequest("dev.start", true)
		c := r.secure().connected()
		want(t, "no session", c.try(start), ua.StatusBadSessionIDInvalid)
		c.session = ua.NewByteStringNodeID(0, make([]byte, 32))
		want(t, "a guessed session", c.try(start), ua.StatusBadSessionIDInvalid)
		c.create(c.createRequest())
		unsigned := c.activateRequest("", "")
		unsigned.ClientSignature.Signature[0] ^= 1
		want(t, "a wrong signature", c.try(unsigned), ua.StatusBadApplicationSignatureInvalid)
		second := r.secure().connected()
		second.session, second.nonce = c.session, c.nonce
		want(t, "a first activation on another channel", second.activate("", ""), ua.StatusBadSecureChannelIDInvalid)
		want(t, "a session that is not active", c.try(start), ua.StatusBadSessionNotActivated)

		r.users("anna:write", "bert:write")
		owner := r.secure().as("anna", "anna-secret")
		other := issue("other", testKeys()[2], nil)
		r.file(other.cert, pki.Trusted)
		for _, thief := range []*client{r.presenting(other), r.client("None", none), r.client("Basic256Sha256", sign)} {
			thief.connected().session, thief.nonce = owner.session, owner.nonce
			want(t, "another channel's session", thief.try(start), ua.StatusBadSecureChannelIDInvalid)
			want(t, "closing it", thief.try(&ua.CloseSessionRequest{}), ua.StatusBadSecureChannelIDInvalid)
			want(t, "taking it over", thief.activate("anna", "anna-secret"), ua.StatusBadSecurityChecksFailed)
		}
		second.session, second.nonce = owner.session, owner.nonce
		want(t, "moving it as another user", second.activate("bert", "bert-secret"), ua.StatusBadIdentityTokenRejected)
		want(t, "moving it", second.activate("anna", "anna-secret"), ua.StatusGood)
		want(t, "the channel that it left", owner.try(start), ua.StatusBadSecureChannelIDInvalid)
		want(t, "closing it", second.try(&ua.CloseSessionRequest{}), ua.StatusGood)
		want(t, "a closed session", second.try(start), ua.StatusBadSessionIDInvalid)
		r.wantSent()
	})
}

func TestSessionsTimeOut(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		c := r.anonymous()
		for range 2 {
			pass(9 * time.Minute)
			want(t, "in use", c.try(manyValues(1)), ua.StatusGood)
		}
		pass(10*time.Minute + sweepPeriod)
		want(t, "clients", len(r.server.Clients()), 0)
		want(t, "after its timeout", c.try(manyValues(1)), ua.StatusBadSessionIDInvalid)
	})
}

// briefSession is one that times out after a second.
func briefSession(r *rig) *client {
	c := r.secure().connected()
	request := c.createRequest()
	request.RequestedSessionTimeout = 1000
	c.create(request)
	return c
}

func TestASessionDoesNotTimeOutWhileTheServerKeepsItWaiting(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.users("anna:write")
		c := briefSession(r)
		for range 5 { // the last pause is 4 s
			want(t, "an old password", c.activate("anna", "old"), ua.StatusBadUserAccessDenied)
		}
		want(t, "a slow login", c.activate("anna", "anna-secret"), ua.StatusGood)
		time.AfterFunc(4*time.Second, r.occupy())
		want(t, "a slow write", c.set("dev.start", true), ua.StatusGood)
		pass(900 * time.Millisecond)
		want(t, "the next request", c.try(manyValues(1)), ua.StatusGood)
		pass(1100 * time.Millisecond)
		want(t, "after its timeout", c.try(manyValues(1)), ua.StatusBadSessionIDInvalid)
	}, func(p *plan.Plan) { p.Devices[0].WriteTimeout = 5 * time.Second })
}

func TestLoginsThatWaitHoldUpNoOtherSessionOfTheirConnection(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.users("anna:write")
		c := r.secure().as("", "")
		active := c.session
		c.create(c.createRequest())
		want(t, "an old password", c.activate("anna", "old"), ua.StatusBadUserAccessDenied)
		began := time.Now()
		for range maxLogins {
			c.send(c.activateRequest("anna", "old"))
		}
		want(t, "one login too many", c.activate("anna", "old"), ua.StatusBadResourceUnavailable)
		c.session = active
		want(t, "a read", c.try(manyValues(1)), ua.StatusGood)
		want(t, "the wait", time.Since(began), 0)
	})
}

func TestPasswords(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.users("anna:write")
		everySecurity(func(policy string, mode ua.MessageSecurityMode) { r.client(policy, mode).as("anna", "anna-secret") })
		c := r.client("None", none).connected()
		c.create(c.createRequest())
		want(t, "anonymous", c.activate("", ""), ua.StatusBadIdentityTokenRejected)
		for _, token := range call[*ua.GetEndpointsResponse](c, &ua.GetEndpointsRequest{}).Endpoints[0].UserIdentityTokens {
			want(t, "the logins on offer", token.TokenType, ua.UserTokenTypeUserName)
		}
		clear := c.activateRequest("", "")
		clear.UserIdentityToken = ua.NewExtensionObject(&ua.UserNameIdentityToken{PolicyID: "username", UserName: "anna", Password: []byte("anna-secret")})
		want(t, "a password in the clear", c.try(clear), ua.StatusBadIdentityTokenInvalid)

		began := time.Now()
		want(t, "a wrong password", c.activate("anna", "guess"), ua.StatusBadUserAccessDenied)
		want(t, "an empty password", c.activate("anna", ""), ua.StatusBadUserAccessDenied)
		want(t, "an unknown user", c.activate("nobody", "anna-secret"), ua.StatusBadUserAccessDenied)
		recorded := c.activateRequest("anna", "anna-secret")
		want(t, "the right password", c.activate("anna", "anna-secret"), ua.StatusGood)
		want(t, "the wait for three wrong ones", time.Since(began), (250+500+1000)*time.Millisecond)
		want(t, "a recorded login", c.try(recorded), ua.StatusBadUserAccessDenied)
		for _, cause := range []string{"wrong password", "no such user", "not encrypted for this server and session"} {
			r.wantLog(cause)
		}

		// More connections buy no more guesses.
		began = time.Now()
		var guessers []*client
		for range 3 {
			g := r.client("None", none).connected()
			g.create(g.createRequest())
			g.send(g.activateRequest("anna", "guess"))
			guessers = append(guessers, g)
		}
		want(t, "renewing while a login waits", guessers[2].open(ua.SecurityTokenRequestTypeRenew), ua.StatusGood)
		want(t, "its delay", time.Since(began), 0)
		guessers[2].request--
		for _, g := range guessers {
			_, status := g.await(g.request)
			want(t, "a guess", status, ua.StatusBadUserAccessDenied)
		}
		want(t, "the wait for three more", time.Since(began), (2+4+8)*time.Second)
	}, func(p *plan.Plan) { p.OPCUA.Anonymous = plan.AnonymousNone })
}

func TestRoles(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.users("anna:write", "bert:read")
		access := func(c *client) any {
			return c.read(attribute(node("dev.level"), ua.AttributeIDUserAccessLevel)).Value.Value()
		}
		for _, reader := range []*client{r.anonymous(), r.secure().as("bert", "bert-secret")} {
			want(t, "a reader's write", reader.set("dev.level", 1.0), ua.StatusBadUserAccessDenied)
			want(t, "a reader's call", reader.invoke(node("dev.methods"), node("dev.methods.start")).StatusCode, ua.StatusBadUserAccessDenied)
			want(t, "a reader's access level", access(reader), any(byte(1)))
			want(t, "the node's own", reader.read(attribute(node("dev.level"), ua.AttributeIDAccessLevel)).Value.Value(), any(byte(3)))
			want(t, "executable for a reader", reader.read(attribute(node("dev.methods.start"), ua.AttributeIDUserExecutable)).Value.Value(), any(false))
		}
		r.wantSent()
		r.locked(func() {
			want(t, "refusals in the write log", len(r.journal), 4)
			want(t, "who", r.journal[2].Client, "opcua bert@127.0.0.2")
			want(t, "why", r.journal[2].Result, point.NotAllowed)
		})

		pass(time.Second)
		writer := r.secure().as("anna", "anna-secret")
		want(t, "a writer's access level", access(writer), any(byte(3)))
		want(t, "a writer's write", writer.set("dev.level", 1.0), ua.StatusGood)
		shown := r.server.Clients()[2]
		want(t, "the status page", shown.User+" "+shown.Security, "anna (raw) Basic256Sha256 SignAndEncrypt")
		want(t, "its right to write", shown.MayWrite, true)

		want(t, "deleting the user", r.state.DeleteUser("anna"), nil)
		pass(sweepPeriod)
		want(t, "a deleted user", writer.try(manyValues(1)), ua.StatusBadSessionIDInvalid)
		want(t, "the others", len(r.server.Clients()), 2)
	}, func(p *plan.Plan) { p.OPCUA.Anonymous = plan.AnonymousRead })
}

func TestReloadAppliesToOpenSessions(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		plain, secure := r.anonymous(), r.secure().as("", "")
		r.reload(func(p *plan.Plan) { p.OPCUA.Anonymous, p.OPCUA.Security = plan.AnonymousRead, p.OPCUA.Security[1:] })
		want(t, "None, no longer listed", plain.try(manyValues(1)), ua.StatusBadSecurityPolicyRejected)
		want(t, "a write, no longer allowed", secure.set("dev.level", 1.0), ua.StatusBadUserAccessDenied)
		r.reload(func(p *plan.Plan) { p.OPCUA.Anonymous = plan.AnonymousNone })
		want(t, "anonymous, no longer allowed", secure.try(manyValues(1)), ua.StatusBadSessionIDInvalid)

		r.plan = testPlan(r.plan.StateDir, 0)
		r.plan.OPCUA.Certificate, r.plan.OPCUA.PrivateKey = writeFile(t, "cert", []byte("junk")), "key"
		r.image.Apply(r.plan)
		if err := r.server.Reload(r.plan); err == nil || !strings.Contains(err.Error(), "former certificate stays") {
			t.Errorf("reloading with a bad certificate: %v", err)
		}
		r.secure().as("", "")
	})
}

func TestMaxClients(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		loiterer := r.client("None", none).connected()
		for range 100 {
			loiterer.create(loiterer.createRequest())
		}
		first, second := r.anonymous(), r.anonymous()
		third := r.client("None", none).connected()
		want(t, "one too many", third.try(third.createRequest()), ua.StatusBadTooManySessions)
		want(t, "one that was created in time", loiterer.activate("", ""), ua.StatusBadTooManySessions)
		r.wantLog("max_clients")

		_ = first.conn.Close()
		pass(0)
		third.create(third.createRequest())
		want(t, "in the place of one that is away", third.activate("", ""), ua.StatusGood)
		want(t, "the one that stayed", second.try(manyValues(1)), ua.StatusGood)
	}, func(p *plan.Plan) { p.OPCUA.MaxClients = 2 })
}

func TestOwnCertificate(t *testing.T) {
	dir := t.TempDir()
	start := func(stateDir string) (*x509.Certificate, string) {
		r := &rig{t: t, plan: testPlan(stateDir, 0), trusted: issue("scada", testKeys()[1], nil)}
		r.plan.OPCUA.Advertise, r.plan.OPCUA.TrustAll = []string{"nat.test:14840", "192.0.2.7"}, true
		r.server = must(Start(r.plan, image.New(r.plan, nil), slog.New(slog.NewTextHandler(r, nil))))
		defer r.server.Close()
		r.dial = func() net.Conn { return must(net.Dial("tcp", r.server.Addr().String())) }
		<-r.server.ready
		return r.secure().as("", "").server, r.logged()
	}
	cert, _ := start(dir)
	for _, name := range []string{pki.Hostname(), "localhost", "127.0.0.1", "nat.test", "192.0.2.7"} {
		want(t, "valid for "+name, cert.VerifyHostname(name), nil)
	}
	want(t, "valid on a box without a clock", cert.NotBefore.Before(time.Unix(10, 0)), true)
	want(t, "valid in twenty years", cert.NotAfter.After(time.Now().AddDate(20, 0, 0)), true)
	keyFile := filepath.Join(dir, "opcua", "own", "private_key.pem")
	if runtime.GOOS != "windows" {
		want(t, "the key's mode", must(os.Stat(keyFile)).Mode().Perm(), 0o600)
	}
	again, _ := start(dir)
	want(t, "the same after a restart", again.Equal(cert), true)

	want(t, "damaging the key", os.WriteFile(keyFile, []byte("damaged"), 0o600), nil)
	for _, unusable := range []string{dir, filepath.Join(keyFile, "not a folder")} {
		if other, log := start(unusable); other.Equal(cert) || !strings.Contains(log, "only in memory") {
			t.Errorf("with state in %s: %s", unusable, log)
		}
	}
	want(t, "the damaged file", string(must(os.ReadFile(keyFile))), "damaged")
}

func TestSuppliedCertificateMustBeUsable(t *testing.T) {
	good := issue("own", testKeys()[0], nil)
	for message, c := range map[string]credentials{
		"is not the key of":  {good.cert, testKeys()[1]},
		"no application URI": issue("own", testKeys()[0], nil, func(c *x509.Certificate) { c.URIs = nil }),
	} {
		p := testPlan(t.TempDir(), 0)
		p.OPCUA.Certificate, p.OPCUA.PrivateKey = writeIdentity(t, c)
		if _, err := Start(p, image.New(p, nil), slog.New(slog.DiscardHandler)); err == nil || !strings.Contains(err.Error(), message) {
			t.Errorf("got %v, want %q", err, message)
		}
	}
}
