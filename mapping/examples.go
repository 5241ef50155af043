package mapping

import (
	"math"
	"slices"
	"strconv"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/notation"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
)

// readExamples reads the [example.NAME] tables of a profile that has its points.
// An inherited one that does not fit them is left out.
func (pr *profile) readExamples(tables *conf.Table) []plan.Example {
	var examples []plan.Example
	for _, name := range tables.Keys() {
		if tables.Dropped(name) {
			continue
		}
		t := tables.Table(name)
		if t == nil {
			continue
		}
		var e plan.Example
		read := func() { e = readExample(pr.Profile, name, t) }
		if !pr.inherits(tables, name) {
			read()
		} else if !pr.report.Try(read) {
			t.Skip()
			continue
		}
		examples = append(examples, e)
	}
	return examples
}

func readExample(profile *plan.Profile, name string, t *conf.Table) plan.Example {
	e := plan.Example{Name: name, Source: t.Where("exchange"), HasAddress: t.Has("address"), Code: -1,
		Address: t.Station("address", 0, 0, math.MaxUint64), Connect: t.Bool("connect", false)}
	if t.Kind("refused") == conf.KindInt {
		e.Refused, e.Code = true, int(t.Int("refused", 0, 0, math.MaxInt32))
	} else {
		e.Refused = t.Bool("refused", false)
	}
	device := t.Table("device")
	for _, key := range device.Keys() {
		text := scalarText(device, key)
		if device.Kind(key) == conf.KindText {
			text = strconv.Quote(text)
		}
		e.Device = append(e.Device, strconv.Quote(key)+" = "+text)
	}
	e.Steps = readSteps(t)
	readMeaning(&e, profile, t)
	return e
}

func scalarText(t *conf.Table, key string) string {
	if t.Kind(key) == conf.KindBool {
		return strconv.FormatBool(t.Bool(key, false))
	}
	return t.Exact(key, "")
}

func readSteps(t *conf.Table) (steps []plan.ExampleStep) {
	t.Require("exchange", `copy it from the manual, as in exchange = "PR1<CR> -> 1.5E-3<CR>"`)
	for _, text := range t.Texts("exchange") {
		var sides [2][]byte
		request, reply := notation.SplitStep(text)
		for i, side := range [...]string{request, reply} {
			var err error
			if sides[i], err = notation.Bytes(side); err != nil {
				t.Errorf("exchange", "%v", err)
			}
		}
		if last := len(steps) - 1; request == "" && last >= 0 {
			steps[last].Reply = append(steps[last].Reply, sides[1]...)
		} else {
			steps = append(steps, plan.ExampleStep{Request: sides[0], Reply: sides[1]})
		}
	}
	return steps
}

func readMeaning(e *plan.Example, profile *plan.Profile, t *conf.Table) {
	e.Reads = exampleValues(profile, t, "read", point.Access.Readable)
	var names []string
	var qualities []point.Quality
	for name, q := range plan.ReportedQualities() {
		names, qualities = append(names, name), append(qualities, q)
	}
	table := t.Table("quality")
	for _, name := range table.Keys() {
		q := qualities[table.Choice(name, 0, names...)]
		p := examplePoint(profile, table, name, name, point.Access.Readable)
		if i := slices.IndexFunc(e.Reads, func(v plan.ExampleValue) bool { return v.Point == p }); i >= 0 {
			e.Reads[i].Quality = q
		} else if p != nil {
			e.Reads = append(e.Reads, plan.ExampleValue{Point: p, Quality: q})
		}
	}
	writes := exampleValues(profile, t, "write", point.Access.Writable)
	if len(writes) > 0 {
		e.Write = &writes[0]
	}

	shown := 0
	for _, shows := range [...]bool{e.Connect, t.Has("read") || t.Has("quality"), t.Has("write")} {
		if shows {
			shown++
		}
	}
	switch {
	case shown != 1 || len(writes) > 1:
		t.Errorf("", "an example shows one thing; give it read = { POINT = VALUE }, write = { POINT = VALUE } or connect = true")
	case e.Write != nil && e.Write.Value.IsNone() && e.Write.Point.Access != point.Command:
		t.Errorf("write", "%s is a setting; give its value, as in write = { %[1]s = 1 }", e.Write.Point.Name)
	}
}

// exampleValues reads { name = value }, or names alone.
func exampleValues(profile *plan.Profile, parent *conf.Table, key string, allowed func(point.Access) bool) []plan.ExampleValue {
	var values []plan.ExampleValue
	if parent.Kind(key) != conf.KindTable {
		for _, name := range parent.Texts(key) {
			if p := examplePoint(profile, parent, key, name, allowed); p != nil {
				values = append(values, plan.ExampleValue{Point: p})
			}
		}
		return values
	}
	t := parent.Table(key)
	for _, name := range t.Keys() {
		text := scalarText(t, name)
		p := examplePoint(profile, t, name, name, allowed)
		if p == nil {
			continue
		}
		v, err := p.Parse(text)
		fitted, fits := v.Fit(p.Type)
		if err != nil {
			t.Errorf(name, "%s: %v; write the value as a client would see it", name, err)
		} else if !fits {
			t.Errorf(name, "%s does not fit %s, which is a %s; change the value or the type", text, name, p.Type)
		}
		values = append(values, plan.ExampleValue{Point: p, Value: fitted})
	}
	return values
}

func examplePoint(profile *plan.Profile, t *conf.Table, key, name string, allowed func(point.Access) bool) *point.Point {
	var names []string
	for _, p := range profile.Points {
		if conf.Fold(p.Name) != conf.Fold(name) {
			names = append(names, p.Name)
			continue
		}
		if !allowed(p.Access) {
			t.Errorf(key, "the access of %s is %q, which does not allow this; change the example or the access", name, p.Access)
			return nil
		}
		return p
	}
	t.Errorf(key, "the profile has no point %s; %s", name, conf.Hint(name, names, "add it under [point]"))
	return nil
}
