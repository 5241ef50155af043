package ldascii

import (
	"fmt"
	"math"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/wire"
)

// This file works out the bits that LD has in its status word, and ASCII lacks.

// test makes a bool of the value of another point with the same command.
type test struct {
	low, high float64 // it holds from low to high,
	above     string  // or else above the value of this point
}

// readTest reads the keys is and above; nil if there is neither.
func readTest(t *conf.Table) *test {
	switch {
	case t.Has("is"):
		f := t.Float("is", 0)
		return &test{low: f, high: f}
	case t.Kind("above") == conf.KindText:
		return &test{above: conf.Fold(t.Text("above", ""))}
	case t.Has("above"):
		return &test{low: math.Nextafter(t.Float("above", 0), math.Inf(1)), high: math.Inf(1)}
	}
	return nil
}

func (t *test) of(v point.Value) point.Value {
	return point.OfBool(v.Float() >= t.low && v.Float() <= t.high)
}

// checkTest says what the profile lacks for the row's test, if anything.
func (d *dialect) checkTest(r *row) error {
	subject := d.subjectOf(r)
	if subject == nil || r.original.Type != point.Bool || r.original.Access != point.ReadOnly {
		return fmt.Errorf("%s: is and above make a read-only bool of a number that another point reads with the same command", r.original.Name)
	}
	if r.test.above == "" {
		return nil
	}
	limit := d.named(r.test.above)
	if limit == nil || !limit.original.Access.Readable() || limit.original.SideEffect || limit.onlyIf != "" ||
		point.QuantityOf(limit.original.Unit) == point.Other || d.named(subject.original.UnitFrom) == nil {
		return fmt.Errorf("%s: above names a threshold that can always be read, for a reading in the panel's unit", r.original.Name)
	}
	return nil
}

// failsTest reports a row whose test cannot be made, and whether it is to be left out: a
// user's profile may have changed what a built-in test rests on.
func (d *dialect) failsTest(r *row, t, root *conf.Table) bool {
	if r.test == nil {
		return false
	}
	key := "above"
	if t.Has("is") {
		key = "is"
	}
	err := d.checkTest(r)
	if err != nil && t.BuiltIn(key) != "" && root.BuiltIn("") == "" {
		t.Warnf(key, "%v; the point is left out", err)
		t.Skip()
		return true
	}
	if err != nil {
		t.Errorf(key, "%v", err)
	}
	return false
}

// subjectOf is the row whose value r tests.
func (d *dialect) subjectOf(r *row) *row {
	for _, other := range d.rows {
		if other.test == nil && other.address == r.address && other.onlyIf == "" && other.original.Access.Readable() &&
			!other.original.SideEffect && other.original.Type != point.String {
			return other
		}
	}
	return nil
}

// readAboveLimit compares a reading with a threshold that is read along with it,
// for the operator can change either that or their unit at any time.
func (d *driver) readAboveLimit(c wire.Conn, it *item) error {
	setting := it.subject.unitPoint
	panel, err := d.panelUnit(c, setting, recently)
	if err != nil {
		return err
	}
	unit, err := d.unitUnder(c, it.limit, panel)
	if err != nil {
		return err
	}
	if _, ok := point.Convert(1, panel, it.limit.Unit); !ok {
		return &unreachable{quality: point.Unreadable}
	}
	limit, err := d.value(c, it.limit, unit)
	if err != nil {
		return err
	}
	v, certain, err := d.readInPanelUnit(c, it.subject)
	if err != nil {
		return err
	}
	// A threshold that followed the panel to another unit would be another number.
	if !certain || limit != it.lastLimit {
		switch after, err := d.panelUnit(c, setting, 0); {
		case err != nil:
			return err
		case after != panel:
			c.Hurry(it.Point)
			return &unreachable{quality: point.NotRead}
		}
	}
	it.lastLimit = limit
	f, _ := point.Convert(v.Float(), panel, it.limit.Unit)
	c.Set(it.Point, point.OfBool(f > limit.Float()))
	return nil
}
