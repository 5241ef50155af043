package modbus

import (
	"slices"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/register"
)

// layout is the registers of one plan. Places and latches pass from each layout
// to the next, as far as they still mean the same.
type layout struct {
	plan  *plan.Plan
	pasts register.Pasts // what the plans before it had mapped

	feeds      map[*image.Cell]*feed
	places     map[placeKey]*place
	latches    map[latchKey]*latch
	placesMade uint64

	// Only while it is built.
	image  *image.Image
	old    *layout
	origin *plan.Modbus
	banks  map[bankKey]*bank
}

type bankKey struct {
	space *plan.Space
	order plan.WordOrder
	past  *register.Past
}

// address is one of a space that outlasts the plan.
type address struct {
	unit int // of a device's own space, or -1
	plan.Range
}

func addressIn(space *plan.Space, r plan.Range) address {
	if space.Device == nil {
		return address{-1, r}
	}
	return address{int(space.UnitID), r}
}

// place is a writable placement. The write rules keep each client's levels and repeats by its number.
type place struct {
	number  uint64
	origin  *plan.Modbus // of the first plan; nil if a reload made the place
	warned  bool         // that it is written in parts
	rivalry rivalry
}

// placeKey is all that says what a write to an address means.
type placeKey struct {
	address
	cell          *image.Cell
	kind          point.Type
	scale, offset float64
	unit          string
	trigger       plan.Trigger
}

// latchKey is a command, or else an address that only feeds watchdogs.
type latchKey struct {
	command *image.Cell
	address
}

func newLayout(p *plan.Plan, img *image.Image, old *layout, origin *plan.Modbus) *layout {
	return &layout{
		feeds: map[*image.Cell]*feed{}, places: map[placeKey]*place{}, latches: map[latchKey]*latch{}, placesMade: old.placesMade,
		plan: p, pasts: old.pasts.After(old.plan), image: img, old: old, origin: origin, banks: map[bankKey]*bank{},
	}
}

// forget lets go of what only building needs, and so of all earlier layouts.
func (l *layout) forget() { l.image, l.old, l.origin, l.banks = nil, nil, nil, nil }

// carry finds key in next, or else takes it over from old, or else makes it.
func carry[K comparable, V any](next, old map[K]*V, key K, fresh func() *V) *V {
	if next[key] == nil {
		if next[key] = old[key]; next[key] == nil {
			next[key] = fresh()
		}
	}
	return next[key]
}

func (l *layout) cell(d *plan.Device, p *point.Point) *image.Cell {
	return l.image.Device(d.Name).Cells()[p.Index]
}

func (l *layout) feed(c *image.Cell) *feed {
	return carry(l.feeds, nil, c, func() *feed { return &feed{} })
}

// attach has an entry read as the latch does.
func (l *layout) attach(e *entry, key latchKey) {
	e.latch = carry(l.latches, nil, key, func() *latch { return &latch{} })
	e.latch.entries = append(e.latch.entries, e)
	if old := l.old.latches[key]; old != nil {
		e.latch.last = old.last
	}
}

// route builds the banks that a listener serves.
func (l *layout) route(p *plan.Plan, listener *plan.Listener) *route {
	r := &route{Listener: listener}
	serve := func(unit uint8, space *plan.Space) {
		key := bankKey{space, register.Order(listener, unit), l.pasts[unit]}
		r.units[unit] = carry(l.banks, nil, key, func() *bank { return l.newBank(p, key) })
	}
	for unit := range listener.UnitIDs {
		serve(unit, p.Spaces[0])
	}
	for _, space := range p.Spaces[1:] {
		serve(space.UnitID, space)
	}
	for unit := range l.pasts.Deserted(p) {
		serve(unit, &plan.Space{Device: &plan.Device{}})
	}
	return r
}

func (l *layout) newBank(p *plan.Plan, key bankKey) *bank {
	b := &bank{shared: key.space.Device == nil}
	for _, placement := range key.space.Placements {
		t := &b.tables[placement.Table]
		t.entries = append(t.entries, l.newEntry(key, placement))
	}
	for _, r := range key.space.Reserved {
		b.tables[r.Table].mapped = append(b.tables[r.Table].mapped, spanOf(r))
	}
	for _, d := range devicesIn(p, key.space) {
		if d.Watchdog != nil {
			l.placeWatchdog(b, key.space, d)
		}
	}
	for i := range b.tables {
		b.tables[i].arrange(p.Modbus.Gaps.Byte(plan.Table(i)), key.past.Markers(plan.Table(i), key.order))
	}
	return b
}

func devicesIn(p *plan.Plan, space *plan.Space) []*plan.Device {
	if space.Device != nil {
		return []*plan.Device{space.Device}
	}
	apart := map[*plan.Device]bool{}
	for _, other := range p.Spaces {
		apart[other.Device] = true
	}
	var devices []*plan.Device
	for _, d := range p.Devices {
		if !apart[d] {
			devices = append(devices, d)
		}
	}
	return devices
}

func (l *layout) newEntry(key bankKey, p *plan.Placement) *entry {
	e := &entry{Format: register.Of(p, key.order), span: spanOf(p.Range), cell: l.cell(p.Device, p.Point)}
	switch f := l.feed(e.cell); {
	case p.Quality:
		f.qualities = append(f.qualities, e)
		return e
	case p.Point.Access == point.Command:
		l.attach(e, latchKey{command: e.cell})
	default:
		f.values = append(f.values, e)
	}
	if !p.Writable {
		return e
	}
	id := placeKey{addressIn(key.space, p.Range), e.cell, p.Type, p.Scale, p.Offset, p.Unit, p.Trigger}
	e.place = carry(l.places, l.old.places, id, func() *place {
		l.placesMade++
		return &place{number: l.placesMade, origin: l.origin}
	})
	return e
}

// placeWatchdog gives a device's watchdog to the entry at its address, which it makes if there is none.
func (l *layout) placeWatchdog(b *bank, space *plan.Space, d *plan.Device) {
	at := plan.Range{Table: d.Watchdog.Table, Address: d.Watchdog.Address, Size: 1}
	t, s := &b.tables[at.Table], spanOf(at)
	i := slices.IndexFunc(t.entries, func(e *entry) bool { return e.first < s.end && s.first < e.end })
	if i < 0 {
		own := &entry{Format: register.Format{Placement: &plan.Placement{Range: at, Type: point.Uint16, Scale: 1}}, span: s}
		l.attach(own, latchKey{address: addressIn(space, at)})
		i, t.entries = len(t.entries), append(t.entries, own)
	}
	t.entries[i].watchdogs = append(t.entries[i].watchdogs, l.image.Device(d.Name))
}

// fill gives the registers their first contents.
func (l *layout) fill(snapshot image.Snapshot) {
	for cell, f := range l.feeds {
		last, unit := snapshot.Last(cell)
		for _, e := range f.values {
			if e.OnBad == plan.Hold {
				e.Encode(e.data, last, unit)
			}
		}
		f.set(snapshot.Get(cell))
	}
	for _, latch := range l.latches {
		latch.show(latch.last)
	}
}
