package image

import (
	"sync/atomic"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/writes"
)

// Sample is the state of a point at one moment.
type Sample struct {
	Value   point.Value // in the point's type; the zero Value unless Quality.HasValue
	Unit    string      // of Value; for a unit that follows the instrument, empty until it is known
	Time    time.Time   // when it was read, or when it lost its value
	Quality point.Quality
}

// Cell is one point's place in the image. A cell that a reload removes reads
// as disabled from then on, and refuses writes.
type Cell struct {
	device      *Device
	point       atomic.Pointer[point.Point]
	subscribers atomic.Int32
	transient   bool
	number      int // no other cell of the device has it, in any plan

	// Guarded by the image's lock.
	value   point.Value
	unit    string
	time    time.Time
	expires time.Duration // since the image's start; 0: as long as the device answers
	awaited time.Duration // the first client's read that has had no reading yet, also since the start; 0: none
	quality point.Quality
	ignored bool // as of its last Reading
	retired bool
	rules   *writes.Point
	hidden  *Sample // not nil while a write settles: what the cell would else read as
}

// Point describes the cell, by the plan that was applied last.
func (c *Cell) Point() *point.Point { return c.point.Load() }

// Device is the device that the cell belongs to.
func (c *Cell) Device() *Device { return c.device }

// Transient reports whether the cell came from Device.Transient.
func (c *Cell) Transient() bool { return c.transient }

// Name is "device.point".
func (c *Cell) Name() string { return c.device.name + "." + c.Point().Name }

// Subscribe says that a client follows the cell, until release is called. The
// cell is then polled ahead of those that nobody looks at, and also if it is
// otherwise read on request only, unless reading it has a side effect. It takes
// none of the image's locks.
func (c *Cell) Subscribe() (release func()) {
	if c.subscribers.Add(1) == 1 {
		c.device.revise()
	}
	return func() {
		if c.subscribers.Add(-1) == 0 {
			c.device.revise()
		}
	}
}

// Subscribed reports whether a client follows the cell.
func (c *Cell) Subscribed() bool { return c.subscribers.Load() > 0 }

func (c *Cell) sample() Sample {
	s := Sample{Unit: c.unit, Time: c.time, Quality: c.quality}
	if c.quality.HasValue() {
		s.Value = c.value
	}
	return s
}

// fromInstrument reports whether the cell's value depends on the link.
func (c *Cell) fromInstrument() bool {
	p := c.Point()
	return !p.Status && p.Access != point.Command
}
