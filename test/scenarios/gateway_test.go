package scenarios

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/wire"
	"instrument-bridge/internal/sim/console"
	"instrument-bridge/mapping"
	"instrument-bridge/northbound/modbus"
	"instrument-bridge/northbound/opcua"
	"instrument-bridge/southbound"
)

// warmUp is long enough for every station to come online and be read once.
const warmUp = 5 * time.Second

// gateway is a running bridge with its instruments and clients.
type gateway struct {
	file     []string // the lines of its bridge.toml
	stateDir string
	protocol string // of the clients whose name does not say
	began    time.Time

	plan   atomic.Pointer[plan.Plan] // a reload replaces it under the steps that run meanwhile
	image  *image.Image
	lines  *southbound.Lines
	modbus *modbus.Server
	opcua  *opcua.Server
	stop   func()

	listeners   map[string]*listener   // by address
	instruments map[string]*instrument // by device, which is also the name of its line
	clients     map[string]client      // by name
	naming      sync.Mutex             // guards clients from the steps that run meanwhile
	meanwhile   []chan error
	stepBefore  time.Time // when it began

	mu  sync.Mutex
	log strings.Builder
}

func startGateway(t *testing.T, station string, changes []string, protocol, stateDir string) *gateway {
	text, err := os.ReadFile(filepath.Join("stations", station+".toml"))
	if err != nil {
		t.Fatal(err)
	}
	g := &gateway{file: strings.Split(string(text), "\n"), stateDir: stateDir, protocol: protocol, began: time.Now(),
		listeners: map[string]*listener{}, instruments: map[string]*instrument{}, clients: map[string]client{}}
	if err := g.load(append([]string{`[modbus] write_from = ["10.0.0.0/24"]`, `[opcua] security = ["None"]`, `[opcua] anonymous = "write"`}, changes...)...); err != nil {
		t.Fatal(err)
	}
	for _, line := range g.plan.Load().Lines {
		panel, err := console.New(line, io.Discard)
		if err != nil {
			t.Fatal(err)
		}
		g.instruments[line.Name] = newInstrument(panel, func(effect string) { g.note("%s received %s", line.Name, effect) })
	}
	if err := g.start(); err != nil {
		t.Fatal(err)
	}
	return g
}

// load makes changes such as `[opcua] trigger = "edge"` to the file, and reads it.
func (g *gateway) load(changes ...string) error {
	for _, change := range changes {
		header, entry, _ := strings.Cut(change, " ")
		key, _, _ := strings.Cut(entry, " ")
		at := slices.Index(g.file, header) + 1
		if at == 0 {
			g.file = append(g.file, header)
			at = len(g.file)
		}
		for at < len(g.file) && !strings.HasPrefix(g.file[at], "[") && !strings.HasPrefix(g.file[at], key+" ") {
			at++
		}
		if at < len(g.file) && strings.HasPrefix(g.file[at], key+" ") {
			g.file[at] = entry
		} else {
			g.file = slices.Insert(g.file, at, entry)
		}
	}
	p, _, err := mapping.Parse("stations/bridge.toml", []byte(strings.Join(g.file, "\n")), southbound.Protocols())
	if err == nil {
		p.StateDir = g.stateDir
		g.plan.Store(p)
	}
	return err
}

func (g *gateway) start() (err error) {
	log := slog.New(slog.NewTextHandler(g, nil))
	g.image = image.New(g.plan.Load(), func(r image.Record) {
		g.note("write log: %s, %s = %s: %s %s", r.Client, r.Point, r.Value, r.Result, r.Reason)
	})
	g.lines = southbound.New(g.image, log, func(_ context.Context, line plan.LineSettings) (wire.Port, error) {
		return g.instruments[line.Name].Bus.Dial()
	})
	if g.modbus, err = modbus.StartOn(g.plan.Load(), g.image, log, g.listen); err != nil {
		return err
	}
	if g.opcua, err = opcua.StartOn(g.plan.Load(), g.image, log, g.listen); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { g.image.Run(ctx) })
	g.stop = func() {
		g.modbus.Close()
		g.opcua.Close()
		g.lines.Close()
		cancel()
		running.Wait()
		clear(g.clients)
	}
	g.lines.Apply(g.plan.Load())
	time.Sleep(warmUp)
	return nil
}

func (g *gateway) reload(changes ...string) error {
	if err := g.load(changes...); err != nil {
		return err
	}
	g.lines.Apply(g.plan.Load())
	if err := g.modbus.Reload(g.plan.Load()); err != nil {
		return err
	}
	return g.opcua.Reload(g.plan.Load())
}

func (g *gateway) close() {
	_ = g.awaitClients() // only a scenario that has failed has any left
	g.stop()
	for _, in := range g.instruments {
		in.Bus.Close()
	}
}

// Write takes the bridge's log.
func (g *gateway) Write(line []byte) (int, error) {
	_, message, _ := strings.Cut(strings.TrimSpace(string(line)), " ")
	g.note("%s", message)
	return len(line), nil
}

func (g *gateway) note(format string, args ...any) {
	g.mu.Lock()
	defer g.mu.Unlock()
	fmt.Fprintf(&g.log, "%9.3f %s\n", time.Since(g.began).Seconds(), fmt.Sprintf(format, args...))
}

// story is the bridge's log, its write log and what the instruments received, by time.
func (g *gateway) story() string {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.log.String()
}

// listener is a port on a network in memory.
type listener struct {
	address net.Addr
	conns   chan net.Conn
	closed  chan struct{}
	once    sync.Once
}

func (g *gateway) listen(address string) (net.Listener, error) {
	l := &listener{address: tcpAddr(address), conns: make(chan net.Conn), closed: make(chan struct{})}
	g.listeners[address] = l
	return l, nil
}

func tcpAddr(address string) net.Addr {
	return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(address))
}

func (l *listener) Addr() net.Addr { return l.address }

func (l *listener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.conns:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) dial(host string) net.Conn {
	near, far := net.Pipe()
	l.conns <- addressed{far, l.address, tcpAddr(host + ":49152")}
	return near
}

type addressed struct {
	net.Conn
	local, remote net.Addr
}

func (c addressed) LocalAddr() net.Addr  { return c.local }
func (c addressed) RemoteAddr() net.Addr { return c.remote }
