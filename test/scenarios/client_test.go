package scenarios

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/tools/control"
)

// The answers that are the same in every protocol.
const (
	done        = "done"
	notAllowed  = "not allowed"
	notWritable = "not writable"
	outOfRange  = "out of range"
	refused     = "refused"
	queueFull   = "queue full"
	portMissing = "port missing"
	noAnswer    = "no answer"
	noValue     = "no value"
)

// client has one request under way at a time.
type client interface {
	// write sends one request, and returns its answer or that of each item.
	write(items []item) ([]string, error)
	read(it item) (string, error)
}

// item is a point, and what is written to it.
type item struct {
	device string
	point  *point.Point
	text   string
	number float64
	half   string // "high" or "low", if only that register is written
	call   bool
}

func (it item) name() string { return it.device + "." + it.point.Name }

// show has the digits that all types of point can hold.
func show(number float64) string { return strconv.FormatFloat(number, 'g', 7, 64) }

// client finds a client, which connects when it is first named.
func (g *gateway) client(name string) (c client, err error) {
	g.naming.Lock()
	c = g.clients[name]
	g.naming.Unlock()
	if c != nil {
		return c, nil
	}
	host := map[string]string{"plc": "10.0.0.1", "hmi": "10.0.0.2", "scada": "10.0.0.3", "laptop": "10.0.1.1"}[name]
	switch {
	case name == "shell":
		c = shell{g}
	case host == "":
		return nil, errors.New("the clients are plc, hmi, laptop, scada and shell")
	case name == "scada" || g.protocol == "opcua":
		c, err = connectOPCUA(g.listeners[g.plan.Load().OPCUA.Listen].dial(host))
	default:
		c = &modbusClient{g.listeners[g.plan.Load().Modbus.Listeners[0].Listen].dial(host), g}
	}
	g.naming.Lock()
	defer g.naming.Unlock()
	g.clients[name] = c
	return c, err
}

func (g *gateway) item(name string) (item, error) {
	device, rest, _ := strings.Cut(name, ".")
	if d := g.plan.Load().Device(device); d != nil && d.Point(rest) != nil {
		return item{device: device, point: d.Point(rest)}, nil
	}
	return item{}, fmt.Errorf("the station has no %s", name)
}

// items reads "pump.stop = 0, start = 1". A point without a device is of the device before it.
func (g *gateway) items(text string, call bool) ([]item, error) {
	var items []item
	for _, text := range list(text) {
		half, rest, halved := strings.Cut(text, " half of ")
		if halved {
			text = rest
		}
		name, value, _ := strings.Cut(text, " = ")
		if !strings.Contains(name, ".") && items != nil {
			name = items[len(items)-1].device + "." + name
		}
		it, err := g.item(name)
		if err != nil {
			return nil, err
		}
		if halved {
			it.half = strings.TrimPrefix(half, "the ")
		}
		if it.call, it.text = call, value; !call {
			v, err := it.point.Parse(value)
			if err != nil {
				return nil, err
			}
			it.number = v.Float()
		}
		items = append(items, it)
	}
	return items, nil
}

// shell is "bridge write".
type shell struct{ *gateway }

func (s shell) write(items []item) ([]string, error) {
	if len(items) != 1 {
		return nil, errors.New("the shell writes one point at a time")
	}
	r := control.Request{Targets: []string{items[0].name()}, Write: true, Value: &items[0].text, User: "root", Issued: time.Now()}
	answer := done
	err := control.Desk{Image: s.image}.Do(context.Background(), r, func(reply control.Reply) {
		if strings.Contains(reply.Written, "nothing needed sending") {
			answer = "nothing needed sending"
		}
	})
	if err != nil {
		answer = strings.TrimPrefix(strings.SplitN(err.Error()+": ", ": ", 3)[1], "instrument ") // "pump.start: no answer: …"
	}
	return []string{answer}, nil
}

func (shell) read(item) (string, error) { return "", errors.New("the shell only writes here") }
