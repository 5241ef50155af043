package image

import (
	"time"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
)

const orderCheck = 1234.5678

// Apply makes the image follow a new plan. A device that is still the same
// instrument keeps its cells, values and waiting writes.
func (im *Image) Apply(p *plan.Plan) {
	im.mu.Lock()
	defer im.unlock()
	now := time.Now()
	old, oldQueues := im.devices, im.queues
	im.plan = p
	im.devices = make(map[string]*Device, len(p.Devices)+1)
	im.queues = make(map[string]*Queue, len(p.Lines))
	for _, l := range p.Lines {
		q := oldQueues[l.Name]
		if q == nil {
			q = &Queue{image: im, woken: make(chan struct{}, 1)}
		}
		im.queues[l.Name] = q
	}

	im.bridge = im.adopt(old[p.Bridge.Name], p.Bridge, now)
	im.bridge.cells[point.BridgeOrderCheck].value = point.OfFloat(float64(float32(orderCheck)))
	for _, d := range p.Devices {
		im.adopt(old[d.Name], d, now)
	}
	im.configureRules(p, now)
	for name, d := range old {
		if im.devices[name] != d {
			d.queue.Load().drop(d, Outcome{Result: point.NotWritable, Reason: "the device was reconfigured"})
			d.setLink(point.LinkDisabled, now)
			for _, c := range d.cells {
				im.retire(c, now)
			}
		}
	}
	im.setStatus(im.bridge.cells[point.BridgeDevicesOffline], uint64(im.offline), now)
}

// adopt enters a planned device, as d if that is the same instrument.
func (im *Image) adopt(d *Device, planned *plan.Device, now time.Time) *Device {
	wasEnabled, heldOff := true, false
	if d != nil && d.plan.SameInstrument(planned) {
		wasEnabled = d.plan.Enabled
	} else {
		// It stays disabled under another profile or address too: a service tool may hold its port.
		heldOff = d != nil && d.plan.Enabled && d.link == point.LinkDisabled
		d = &Device{image: im, name: planned.Name, answered: im.since(now), nextExpiry: never}
		if planned.Line != nil {
			im.offline++
		}
	}
	im.devices[d.name] = d
	d.plan = planned
	d.adoptCells(now)
	im.setStatus(d.cells[planned.MapCheckPoint().Index], uint64(planned.MapCheck[plan.OrderUnset]), now)
	if planned.Line == nil {
		return d
	}
	q := im.queues[planned.Line.Name]
	if before := d.queue.Swap(q); before != nil && before != q {
		before.drop(d, Outcome{Result: point.Unanswered, Reason: "the device moved to another line"})
	}
	// Only a change of the key overrides what a client has set.
	if enabled := planned.Enabled && !heldOff; enabled != wasEnabled {
		d.enable(enabled, now)
	}
	return d
}

func (d *Device) adoptCells(now time.Time) {
	im := d.image
	old := make(map[string]*Cell, len(d.cells))
	for _, c := range d.cells {
		old[c.Point().Name] = c
	}
	d.cells = make([]*Cell, len(d.plan.Points))
	for i, p := range d.plan.Points {
		c := old[p.Name]
		if c == nil || c.Point().Command != p.Command {
			c = d.newCell(p, now)
			c.number = d.cellsMade
			d.cellsMade++
		} else {
			delete(old, p.Name)
		}
		c.point.Store(p)
		d.cells[i] = c
	}
	for _, c := range old {
		im.retire(c, now)
	}
}

func (d *Device) newCell(p *point.Point, now time.Time) *Cell {
	c := &Cell{device: d, unit: p.Unit, time: now, quality: point.NotRead}
	switch {
	case p.Status || p.Access == point.Command:
		c.quality, c.value = point.Good, point.OfBool(p.Status && p.Access.Writable())
	case d.link == point.LinkDisabled:
		c.quality = point.Disabled
	case d.link == point.NoAnswer || d.link == point.PortMissing:
		c.quality = point.NoCommunication
	}
	return c
}

func (im *Image) retire(c *Cell, now time.Time) {
	im.store(c, Sample{Quality: point.Disabled, Time: now})
	c.retired = true
}

func (d *Device) enable(on bool, now time.Time) {
	if on == (d.link != point.LinkDisabled) {
		return
	}
	d.epoch++
	if on {
		d.setLink(point.Connecting, now)
	} else {
		d.setLink(point.LinkDisabled, now)
	}
	d.revise()
}
