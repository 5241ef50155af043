package image

import (
	"math"
	"sync/atomic"
	"time"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/writes"
)

// Device is one instrument's part of the image.
type Device struct {
	image    *Image
	name     string
	queue    atomic.Pointer[Queue] // nil for the bridge
	revision atomic.Uint64

	// Guarded by the image's lock.
	plan       *plan.Device
	cells      []*Cell
	cellsMade  int
	link       point.Link
	epoch      uint64
	problem    string
	problemAt  time.Time
	answered   time.Duration // since the image's start, as are the next two
	trusted    time.Duration // values without an expiry of their own last until then
	nextExpiry time.Duration
	rules      *writes.Device
}

// Name is the device's name.
func (d *Device) Name() string { return d.name }

// Cells are the device's cells, by the Index of their points in the plan that
// was applied last. The slice never changes.
func (d *Device) Cells() []*Cell {
	d.image.mu.RLock()
	defer d.image.mu.RUnlock()
	return d.cells
}

// Cell finds a cell by its point's name or alias; nil if there is none.
func (d *Device) Cell(name string) *Cell {
	d.image.mu.RLock()
	defer d.image.mu.RUnlock()
	if p := d.plan.Point(name); p != nil {
		return d.cells[p.Index]
	}
	return nil
}

// Transient makes a cell for a point that is not in the plan, such as one from
// Dialect.Resolve. It serves for one Refresh or Write, and a Get right after:
// nothing polls it, no watcher hears of it, and its value does not expire.
func (d *Device) Transient(p *point.Point) *Cell {
	d.image.mu.RLock()
	defer d.image.mu.RUnlock()
	c := d.newCell(p, time.Now())
	c.transient = true
	c.point.Store(p)
	c.attach(d.rules.Transient(p))
	return c
}

// Link is the state of the connection.
func (d *Device) Link() point.Link {
	d.image.mu.RLock()
	defer d.image.mu.RUnlock()
	return d.link
}

// LastError is the device's latest trouble, which may be over; empty if there was none.
func (d *Device) LastError() (message string, at time.Time) {
	d.image.mu.RLock()
	defer d.image.mu.RUnlock()
	return d.problem, d.problemAt
}

// The methods below are for the line that owns the device.

// Revision changes whenever the device is enabled or disabled, or one of its
// cells gains its first subscriber or loses its last.
func (d *Device) Revision() uint64 { return d.revision.Load() }

func (d *Device) revise() {
	d.revision.Add(1)
	if q := d.queue.Load(); q != nil {
		q.Wake()
	}
}

// Enabled reports whether the device may be spoken to. The epoch counts the
// switches, so that an off and on between two looks is not missed.
func (d *Device) Enabled() (enabled bool, epoch uint64) {
	d.image.mu.RLock()
	defer d.image.mu.RUnlock()
	return d.link != point.LinkDisabled, d.epoch
}

// Reading is one result from the instrument.
type Reading struct {
	Cell *Cell
	Sample
	// Life is how long after its Time the value goes stale. With 0 it lasts as
	// long as the device keeps answering.
	Life time.Duration
	// Ignored says that the instrument does not answer the question for it, not even to refuse.
	Ignored bool
}

// Publish stores readings as one update. If trust is not 0 the device has just
// answered, and is to count as answering for that long. The result says that the
// trust before had run out, and with it the values that have no Life.
func (d *Device) Publish(readings []Reading, trust time.Duration) (lapsed bool) {
	im := d.image
	im.mu.Lock()
	defer im.unlock()
	if d.link != point.Online {
		return false
	}
	now := im.since(time.Now())
	if trust > 0 {
		lapsed = d.trusted <= now
		d.answered, d.trusted = now, now+trust
	}
	d.expireAt(d.trusted)
	for _, r := range readings {
		if r.Cell.Point().Counts && r.Quality.HasValue() {
			r.Value = r.Cell.counted(r.Value)
		}
		r.Cell.expires, r.Cell.awaited, r.Cell.ignored = 0, 0, r.Ignored
		if r.Life > 0 {
			r.Cell.expires = im.since(r.Time) + r.Life
			d.expireAt(r.Cell.expires)
			if r.Cell.expires <= now && r.Quality.HasValue() {
				r.Quality = point.NoCommunication
			}
		}
		im.set(r.Cell, r.Sample)
	}
	return lapsed
}

// SetLink records a change of the connection; problem says why it is down.
// Without a link every value is lost at once. A disabled device stays so.
func (d *Device) SetLink(link point.Link, problem string) {
	im := d.image
	im.mu.Lock()
	defer im.unlock()
	if d.link == point.LinkDisabled {
		return
	}
	now := time.Now()
	if problem != "" && (problem != d.problem || link != d.link) {
		d.problem, d.problemAt = problem, now
	}
	d.setLink(link, now)
}

func (d *Device) setLink(link point.Link, now time.Time) {
	if link == d.link {
		return
	}
	im := d.image
	im.offline += isOffline(link) - isOffline(d.link)
	d.link = link
	im.setStatus(d.cells[point.StatusLink], uint64(link), now)
	im.setStatus(d.cells[point.StatusEnabled], point.OfBool(link != point.LinkDisabled).Uint(), now)
	im.setStatus(im.bridge.cells[point.BridgeDevicesOffline], uint64(im.offline), now)

	d.tellLink(now)
	quality := point.NotRead
	switch link {
	case point.NoAnswer, point.PortMissing:
		quality = point.NoCommunication
	case point.LinkDisabled:
		quality = point.Disabled
	}
	for _, c := range d.cells {
		if c.fromInstrument() {
			im.set(c, Sample{Quality: quality, Time: now})
		}
	}
	if !d.takesJobs() {
		d.queue.Load().drop(d, writes.Unreachable(link))
	}
}

// takesJobs reports whether the link is up, or is yet to be tried.
func (d *Device) takesJobs() bool { return d.link == point.Online || d.link == point.Connecting }

func isOffline(link point.Link) int {
	if link == point.Online || link == point.LinkDisabled {
		return 0
	}
	return 1
}

// CountError counts one failed exchange.
func (d *Device) CountError(problem string) {
	im := d.image
	im.mu.Lock()
	defer im.unlock()
	now := time.Now()
	if d.link == point.Online {
		d.problem, d.problemAt = problem, now
	}
	// The highest number is what a PLC takes for "no value".
	im.countUp(d.cells[point.StatusErrorCount], math.MaxUint32-1, now)
}
