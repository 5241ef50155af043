package mapping

import (
	"slices"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
)

// head is how every block 2 starts.
var head = []struct {
	status int
	offset uint16
}{
	{point.StatusHeartbeat, 0}, {point.StatusMapCheck, 1}, {point.StatusLink, 3},
	{point.StatusWriteCount, 4}, {point.StatusWriteResult, 5}, {point.StatusWriteError, 6}, {point.StatusAlarmsActive, 7},
	{point.StatusAge, 8},
}

// readBlock2 reads the [block2] of the profile in that file. The profile may have
// changed its points without a thought for the entries that it inherits, so one
// of those that does not fit is no mistake: it is left out.
func (r blockReader) readBlock2(file string) block {
	if r.entries == nil {
		return block{}
	}
	b := block{size: plan.Block2Size}
	var inherited []string
	for _, key := range r.entries.Keys() {
		if r.entries.File(key) != file {
			inherited = append(inherited, key)
			continue
		}
		b.slots = append(b.slots, r.readEntry(key, holdToBlock2)...)
	}
	r.refuseOverlaps(b.slots)
	for _, key := range inherited {
		var slots []slot
		if r.report.Try(func() { slots = r.readEntry(key, holdInheritedToBlock2) }) && !overlap(b.slots, slots) {
			b.slots = append(b.slots, slots...)
		} else if _, exists := r.known.name(key); exists {
			b.leftOut = append(b.leftOut, key)
		}
	}
	for _, h := range head {
		p := r.known.points[h.status]
		s := newSlot(p, p.Name, r.entries)
		s.index, s.Address, s.Size = h.status, h.offset, s.Type.Words()
		b.slots = append(b.slots, s)
	}
	for i := range b.slots {
		b.slots[i].InBlock2 = true
	}
	return b
}

// overlap reports whether any of the added slots shares a register with another, or with one that is there.
func overlap(there, added []slot) bool {
	for i, s := range added {
		shares := func(other slot) bool { return int(s.Address) < other.End() && int(other.Address) < s.End() }
		if slices.ContainsFunc(there, shares) || slices.ContainsFunc(added[:i], shares) {
			return true
		}
	}
	return false
}

// part is a range of offsets, and what lies there.
type part struct {
	what       string
	first, end int
}

var (
	readings = part{"reading", plan.Block2Readings, plan.Block2Commands}
	commands = part{"command", plan.Block2Commands, plan.Block2Settings}
	settings = part{"setting", plan.Block2Settings, plan.Block2Size}
)

func (p part) holds(r plan.Range) bool { return int(r.Address) >= p.first && r.End() <= p.end }

// holdToBlock2 refuses an entry that breaks a promise of block 2.
func holdToBlock2(s *slot) {
	switch {
	case s.readOnly || !s.Point.Access.Writable():
		readings.admit(s)
	case s.Point.Access == point.Command:
		commands.admit(s)
	default:
		settings.admit(s)
	}
}

// holdInheritedToBlock2 lets a setting that has become read-only keep its place.
func holdInheritedToBlock2(s *slot) {
	if s.Point.Access == point.ReadOnly && settings.holds(s.Range) {
		settings.admit(s)
		return
	}
	holdToBlock2(s)
}

// admit checks the place, quality and unit of a slot, and arms it if it is a command.
func (in part) admit(s *slot) {
	p, t := s.Point, s.keys
	if !in.holds(s.Range) {
		t.Errorf("offset", "%s (offset %s) is a %s, and block 2 has those from %d to %d; move it there", s.Name, s.Addresses(), in.what, in.first, in.end-1)
	}
	switch quality := t.Int("quality", -1, 0, addresses-1); {
	case quality < 0 && (p.Status || p.Access == point.Command):
	case quality < 0:
		t.Errorf("quality", "%s has no quality, which each %s of block 2 has; add quality = N, a free offset from %d to %d",
			s.Name, in.what, readings.first, readings.end-1)
	case !readings.holds(plan.Range{Address: uint16(quality), Size: 1}):
		t.Errorf("quality", "the quality of %s is at offset %d, and block 2 has those from %d to %d; move it there", s.Name, quality, readings.first, readings.end-1)
	}
	if p.UnitFrom != "" && !t.Has("unit") {
		t.Errorf("unit", "the unit of %s follows %s, and those of block 2 are fixed; add the unit to convert to, or leave it to a map", s.Name, p.UnitFrom)
	}
	if s.lacksTrigger() {
		s.Trigger = plan.ArmedEdge
	}
}
