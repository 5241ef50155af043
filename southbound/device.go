package southbound

import (
	"slices"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/meaning"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/southbound/internal/exchange"
	"instrument-bridge/southbound/internal/meter"
	"instrument-bridge/southbound/internal/schedule"
)

// assignment is a planned device together with its part of the image.
type assignment struct {
	plan  *plan.Device
	image *image.Device
	cells []*image.Cell
}

// device joins what the image, the schedule, the exchange and the book of
// meanings each know about one instrument.
type device struct {
	line *line
	assignment
	*schedule.Device // nil until prepare
	station          *exchange.Station
	book             *meaning.Book
	outage           meter.Outage

	revision, epoch uint64
	transient       *image.Cell               // the cell of the last job whose point is not in the plan
	discarded       *schedule.Task            // its last reply was discarded
	reasons         map[*schedule.Task]string // why each was last given up, so that this is logged once
	awaited         *schedule.Task            // a client waits for its values to come unasked,
	awaitedUntil    time.Time                 // until then
}

// successor is the device that starts afresh in its place, after a reload or a panic.
func (d *device) successor(s assignment) *device {
	next := &device{line: d.line, assignment: s, station: d.station, outage: d.outage}
	if d.isUnchangedIn(s) && d.transient == nil { // the book would know a transient point that next does not
		next.book = d.book
	}
	return next
}

// isUnchangedIn reports whether the device can go on as it is in a new plan.
func (d *device) isUnchangedIn(s assignment) bool {
	return d.plan.Timing == s.plan.Timing && slices.Equal(d.cells, s.cells) &&
		slices.EqualFunc(d.plan.Points, s.plan.Points, func(a, b *point.Point) bool {
			return a.Mapped == b.Mapped && a.Poll == b.Poll && d.plan.AlarmsOn(a) == s.plan.AlarmsOn(b)
		})
}

func (d *device) prepare() {
	driver := d.plan.NewDriver()
	d.station = exchange.NewStation(d.plan, driver, d, d.station)
	d.Device, d.reasons = schedule.NewDevice(d.plan, driver, d.station.Gap), map[*schedule.Task]string{}
	if d.book == nil {
		d.book = meaning.New(d.plan)
	}
	_, d.epoch = d.image.Enabled()
	d.Online = d.image.Link() == point.Online
	d.applyClientChanges()
}

// applyClientChanges takes up what clients have changed: subscriptions, and enabled.
func (d *device) applyClientChanges() {
	d.revision = d.image.Revision()
	enabled, epoch := d.image.Enabled()
	if epoch != d.epoch || !enabled {
		d.Link = schedule.Link{}
		d.station.Disconnect()
	}
	d.Disabled, d.station.Disabled, d.epoch = !enabled, !enabled, epoch
	d.book.Watch(func(p *point.Point) bool { return p.Mapped || d.plan.AlarmsOn(p) || d.cells[p.Index].Subscribed() })
	d.Watch(d.book.Attended, time.Now())
	d.line.schedule.Replan()
}

func (d *device) step() exchange.Step { return d.line.cable.Step(d.station, time.Now()) }

// makeRoomFor takes a job's cell on if it is transient, and reports whether the device knows it.
func (d *device) makeRoomFor(cell *image.Cell) bool {
	p := cell.Point()
	if cell.Transient() && cell != d.transient {
		d.transient = cell
		d.book.Host(p)
		d.SetTransient(p)
	}
	return cell == d.transient || p.Index < len(d.cells) && d.cells[p.Index] == cell
}
