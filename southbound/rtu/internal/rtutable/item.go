package rtutable

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"instrument-bridge/internal/model/coding"
	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
)

func tableNames() []string { return []string{"holding", "input", "coil", "discrete"} }

// Item is where and how the instrument keeps one point.
type Item struct {
	Point *point.Point // the profile's
	plan.Range
	Raw   point.Type     // of the registers
	Order plan.WordOrder // unset: the device's
	coding.Coding
	Merge     bool
	Broadcast bool          // it is written to all stations at once
	Timeout   time.Duration // 0 for the device's

	Function int         // that writes it
	Value    point.Value // that a command writes
}

// Overlaps reports whether the item has an address in r.
func (it *Item) Overlaps(r plan.Range) bool {
	return it.Table == r.Table && int(r.Address) < it.End() && int(it.Address) < r.End()
}

// Harmless reports whether the item may be read at any time.
func (it *Item) Harmless() bool { return it.Point.Access.Readable() && !it.Point.SideEffect }

// defaults are the root's keys for all points.
type defaults struct {
	manyCoils, manyRegisters, singleRegisters bool
}

func readItem(p *point.Point, t *conf.Table, d defaults) *Item {
	it := &Item{Point: p, Raw: p.Type, Order: readOrder(t, "word_order", plan.OrderUnset), Coding: coding.Read(p, t, coding.Plain),
		Merge: t.Bool("merge", true), Broadcast: t.Bool("broadcast", false), Timeout: t.Duration("timeout", 0)}
	places := 0
	for table, key := range tableNames() {
		if t.Has(key) {
			it.Table, it.Address, places = plan.Table(table), uint16(t.Int(key, 0, 0, 0xFFFF)), places+1
		}
	}
	if places != 1 {
		t.Errorf("", "%s needs one of holding, input, coil and discrete, with its address counted from 0", p.Name)
	}
	if !it.Table.IsBits() && (p.Type == point.Bool || it.Width > 0) {
		it.Raw = point.Uint16
	}
	it.Raw = point.Type(1 + t.Choice("raw", int(it.Raw)-1, point.TypeNames()...))
	it.Measure()
	it.checkSpecials(t.Table("special"))
	if p.Access == point.Command {
		it.Value = coding.ReadConstant(t, point.OfInt(1))
	}
	if p.Access.Writable() {
		it.readFunction(t, d)
	}
	// A whole number in the registers says how finely a float is kept, unless another point shifts it.
	if p.Type.IsFloat() && !it.Raw.IsFloat() && p.Count == 0 && p.DecimalsFrom+p.ExponentFrom == "" {
		p.Resolution = cmp.Or(p.Resolution, it.Step(1))
	}
	it.check(t)
	if p.Command == "" {
		p.Command = it.describe()
	}
	return it
}

// Measure sets Size from the types.
func (it *Item) Measure() {
	if it.Size = it.Raw.Words() * max(1, it.Point.Count); it.Raw == point.String {
		it.Size = max(1, (it.Point.Length+1)/2)
	}
}

// checkSpecials takes each for a number, and refuses one that would never match:
// what it stands for would be served as a reading.
func (it *Item) checkSpecials(t *conf.Table) {
	for i := range it.Specials {
		s, isNumber := &it.Specials[i], true
		if s.Text != nil {
			s.Low, s.High, isNumber = coding.ParseRange(strings.ReplaceAll(string(s.Text), "_", ""))
			s.Text = nil
		}
		low, high := s.Low.Float(), s.High.Float()
		switch {
		case !isNumber || it.Raw == point.String || it.Point.Count > 0:
			t.Errorf(s.Key, "special takes the contents of a single number's registers, such as 0x7FFF = \"sensor_failure\"")
		case it.Raw.IsFloat() && it.Width == 0:
		case high > float64(it.mask()) || low < -float64(it.mask()>>1)-1 || low != math.Trunc(low):
			t.Errorf(s.Key, "%s never holds %s; give what its registers hold, before scale and offset", it.Point.Name, s.Low)
		}
	}
}

func (it *Item) readFunction(t *conf.Table, d defaults) {
	allowed := []int{6, 16}
	switch it.Function = 6; {
	case it.Table.IsBits():
		if allowed, it.Function = []int{5, 15}, 5; d.manyCoils || it.Size > 1 {
			it.Function = 15
		}
	case d.manyRegisters || it.Size > 1 && !d.singleRegisters:
		it.Function = 16
	}
	if it.Width > 0 {
		allowed = append(allowed, 22)
	}
	it.Function = int(t.Int("write_function", int64(it.Function), 5, 22))
	switch {
	case !slices.Contains(allowed, it.Function):
		t.Errorf("write_function", "%s can be written with the functions %v", it.Point.Name, allowed)
	case it.Size > 1 && it.Function != 15 && it.Function != 16:
		// Between two requests the instrument would act on half of the value.
		t.Errorf("write_function", "%s takes %d addresses, and function %d writes one; give it write_function = %d",
			it.Point.Name, it.Size, it.Function, allowed[1])
	}
}

func (it *Item) check(t *conf.Table) {
	p, place := it.Point, it.Table.String()
	scaled := it.Converts()
	for _, rule := range []struct {
		broken   bool
		key, why string
	}{
		{it.End() > 1<<16, place, "ends beyond address 65535"},
		{p.Access.Writable() && (it.Table == plan.Input || it.Table == plan.Discrete), place, "is in a table that cannot be written; use holding or coil"},
		{it.Table.IsBits() && (it.Raw != point.Bool || it.Width > 0 || scaled), place, `is a bit; give it type = "bool", and no raw, bit or scale`},
		{(it.Raw == point.String) != (p.Type == point.String), "raw", "cannot change between text and number; remove raw"},
		{p.Type == point.String && (p.Length == 0 || scaled || it.Width > 0), "type", "is text; give it a length, and no scale or bits"},
		{it.Broadcast && p.Access != point.Command && p.Access != point.WriteOnly, "broadcast", `is a broadcast, which nobody answers; give it access = "w" or "command"`},
		{it.Broadcast && it.Width > 0 && it.Function != 22, "broadcast", "would give all stations the other bits of this one; give it write_function = 22"},
		{t.Has("words"), "words", "is a number in its registers, so it has no words; name its numbers with enum, and convert them with lookup"},
		{it.Width > 0 && (it.Raw.IsFloat() || p.Count > 0 || it.Shift+it.Width > 16*it.Raw.Words()), "raw",
			`has bits that its registers lack; for bits above 15 give raw = "uint32"`},
		{p.Access.Writable() && it.Size > maxWriteRegisters && (!it.Table.IsBits() || it.Size > maxWriteBits), place, "is too long for one write; split it"},
		{it.Width > 0 && p.Access.Writable() && p.SideEffect && it.Function != 22, "write_function", "would be read to keep the other bits; give it write_function = 22"},
	} {
		if rule.broken {
			t.Errorf(rule.key, "%s %s", p.Name, rule.why)
			it.Size = 1
			return
		}
	}
	if _, err := it.Encode(it.Value, plan.ABCD, make([]byte, 2*it.Size)); p.Access == point.Command && err != nil {
		t.Errorf("value", "%s: %v; give it a raw type that holds it", p.Name, err)
	}
}

// describe is the command of a point whose profile gives none.
func (it *Item) describe() string {
	text := fmt.Sprintf("%s %d", it.Table, it.Address)
	switch {
	case it.Width == 1:
		text += fmt.Sprintf(" bit %d", it.Shift)
	case it.Width > 1:
		text += fmt.Sprintf(" bits %d-%d", it.Shift, it.Shift+it.Width-1)
	}
	if it.Point.Access == point.Command {
		text += " = " + it.Value.String()
	}
	return text
}
