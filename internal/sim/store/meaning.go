package store

import (
	"maps"
	"slices"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
)

// This file follows the keys that say what a reading depends on.

// Measuring is the value of p with which the readings that depend on it are
// good; no value if none does.
func Measuring(profile *plan.Profile, p *point.Point) point.Value {
	for _, other := range profile.Points {
		if i := slices.IndexFunc(other.ValidWhen, func(c point.Condition) bool { return c.Point.Name == p.Name && c.Values != nil }); i >= 0 {
			return other.ValidWhen[i].Values[0]
		}
		switch p.Name {
		case other.QualityFrom:
			return StatusFor(other.Qualities, point.Good)
		case other.DecimalsFrom, other.ExponentFrom:
			return point.OfInt(0)
		}
	}
	return point.Value{}
}

// StatusFor is the lowest status that stands for a quality; no value if none does.
func StatusFor(qualities point.Qualities, q point.Quality) point.Value {
	for _, status := range slices.Sorted(maps.Keys(qualities.ByNumber)) {
		if qualities.ByNumber[status] == q {
			return point.OfInt(status)
		}
	}
	for _, bit := range slices.Sorted(maps.Keys(qualities.ByBit)) {
		if qualities.ByBit[bit] == q {
			return point.OfUint(1 << bit)
		}
	}
	if q == point.Good && qualities.ByBit != nil {
		return point.OfInt(0)
	}
	return point.Value{}
}

// Redirect turns the arguments of sim.Instrument's Set into those for the point
// that the instrument keeps: the original of a same_as, or the status behind a quality.
func Redirect(d *plan.Device, name, text string) (string, string) {
	p := d.Point(name)
	if p == nil {
		return name, text
	}
	for qualityName, q := range plan.ReportedQualities() {
		if status := StatusFor(p.Qualities, q); qualityName == text && p.QualityFrom != "" && status.IsNumber() {
			return p.QualityFrom, status.String()
		}
	}
	if p.SameAs != "" {
		return Redirect(d, p.SameAs, text)
	}
	return name, text
}

// ToWire is the number that the instrument sends for a value, with its present decimal point and exponent.
func ToWire(p *point.Point, v point.Value, values Values) point.Value {
	if power, _ := p.Power(values.Get); power != 0 {
		return v.Shift(-power)
	}
	return v
}

// FromWire is the reverse of ToWire.
func FromWire(p *point.Point, number point.Value, values Values) point.Value {
	if power, _ := p.Power(values.Get); power != 0 {
		return number.Shift(power)
	}
	return number
}

// Names reports whether a text is the name that profiles have for a quality.
func Names(text string, q point.Quality) bool {
	for name, named := range plan.ReportedQualities() {
		if named == q {
			return name == text
		}
	}
	return false
}
