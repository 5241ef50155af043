package ld

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/wire"
	"instrument-bridge/southbound/ld/zqj"
)

// Protocol is what a profile names with protocol = "ld".
func Protocol() plan.Protocol { return plan.Protocol{Name: "ld", Compile: compile} }

// dialect is a profile's command table.
type dialect struct {
	types   map[int]dataType // by command number
	records map[int][]field
	points  map[address]*point.Point
	order   []address // of the profile
	watch   map[address]zqj.Watch
	parsed  map[string]address // the profile's commands, which each device would else parse several times
}

func (d *dialect) addressOf(p *point.Point) (address, error) {
	if a, ok := d.parsed[p.Command]; ok {
		return a, nil
	}
	return parseAddress(p.Command)
}

func compile(profile *plan.Profile, root *conf.Table, tables []*conf.Table) plan.Dialect {
	d := &dialect{types: map[int]dataType{statusWord: {kind: unsigned, size: 2}}, records: map[int][]field{},
		points: map[address]*point.Point{}, watch: map[address]zqj.Watch{}, parsed: map[string]address{}}
	tableOf := map[address]*conf.Table{}
	for i, p := range profile.Points {
		if a, err := d.declare(p, tables[i]); err != nil {
			tables[i].Errorf("command", "%s: %v", p.Name, err)
		} else {
			tableOf[a] = tables[i]
		}
	}
	d.order = slices.DeleteFunc(d.order, func(a address) bool {
		p, t := d.points[a], tableOf[a]
		err := d.complete(p, a)
		// A built-in command such as zero_on goes with the setting that a user's profile takes from under it.
		if err != nil && a.fixed != absent && t.BuiltIn("") != "" && root.BuiltIn("") == "" {
			t.Warnf("command", "%v; the point is left out", fmt.Errorf("%s: %w", p.Name, err))
			profile.Points = slices.DeleteFunc(slices.Clone(profile.Points), func(other *point.Point) bool { return other == p })
			delete(d.points, a)
			return true
		}
		if err != nil {
			t.Errorf("command", "%s: %v", p.Name, err)
		}
		return false
	})
	return d
}

// declare enters a point, and what its table says about its command.
func (d *dialect) declare(p *point.Point, t *conf.Table) (address, error) {
	data, at, watch := t.Text("data", ""), int(t.Int("at", absent, 0, maxLen-16)), zqj.ReadWatch(t)
	a, err := parseAddress(p.Command)
	if err != nil {
		return a, err
	}
	d.parsed[p.Command] = a
	// A profile may well have its own name for a command such as zero_on.
	if other := d.points[a]; other != nil && a.fixed != absent && p.Access == point.Command {
		return a, nil
	} else if other != nil {
		return a, fmt.Errorf("%s has the same command", other.Name)
	}
	var typ dataType
	if data != "" {
		if typ, err = parseDataType(data); err != nil {
			return a, err
		}
	}
	switch known, ok := d.types[a.number]; {
	case a.field != "" && (at == absent || !typ.numeric() || typ.count > 0):
		return a, errors.New("a field needs its position as at, and the type of one number as data")
	case a.field != "":
		d.records[a.number] = append(d.records[a.number], field{a.field, at, typ, p})
	case data != "" && ok && known != typ:
		return a, fmt.Errorf("an earlier point gives command %d other data", a.number)
	case data != "":
		d.types[a.number] = typ
	}
	d.points[a], d.watch[a], d.order = p, watch, append(d.order, a)
	return a, nil
}

// complete checks that the command can carry the point, and bounds a setting
// by what its bytes can hold.
func (d *dialect) complete(p *point.Point, a address) error {
	t, ok := d.types[a.number]
	if !ok && a.op != opName && a.op != opInfo {
		return fmt.Errorf(`no point gives the data type of command %d; add a key such as data = "float"`, a.number)
	}
	if err := a.fits(t); err != nil {
		return err
	}
	switch {
	case a.op == opRead && (p.Access == point.Command) != (t.kind == noData || a.fixed != absent):
		return errors.New(`access = "command" goes with data = "none", or with a fixed value such as "1161=10"`)
	case p.Access.Writable() && (a.number == statusWord || a.op != opRead || a.low != absent || a.entry != absent || t.kind == char):
		return errors.New("bits, limits, histories and text cannot be written")
	case a.op == opRead && a.element == absent && t.numeric() && p.Type != point.String && p.Count != t.count:
		return fmt.Errorf("the command has %d elements, so count must be %[1]d", t.count)
	case t.kind == record && len(d.records[a.number]) == 0 || a.field != "" && t.kind != record:
		return errors.New(`a history needs data = "record", and the fields of one entry as points`)
	}
	if (p.Access == point.ReadWrite || p.Access == point.WriteOnly) && p.Enum == nil && p.Type != point.Bool {
		lowest, highest := t.bounds()
		p.Min, p.Max = max(p.Min, lowest), min(p.Max, highest)
	}
	return nil
}

// Resolve implements plan.Dialect. What it makes is read-only.
func (d *dialect) Resolve(command string) (*point.Point, error) {
	a, err := parseAddress(command)
	if err != nil {
		return nil, err
	}
	if p := d.points[a]; p != nil {
		return p, nil
	}
	p := &point.Point{Command: command, Class: point.Once, Min: math.Inf(-1), Max: math.Inf(1)}
	switch a.op {
	case opName:
		p.Type, p.Length, p.Description = point.String, 64, fmt.Sprintf("Name of command %d", a.number)
		return p, nil
	case opInfo:
		p.Type, p.Count = point.Uint16, 3
		p.Description = fmt.Sprintf("Data type, element count and access bits of command %d", a.number)
		return p, nil
	}
	t, ok := d.types[a.number]
	if a == whole(0) {
		return d.Resolve("status") // all that the no-operation brings
	}
	if !ok {
		return nil, fmt.Errorf(`the profile has no command %d; "%[1]d:name" and "%[1]d:info" ask the detector about it`, a.number)
	}
	if err := a.fits(t); err != nil {
		return nil, err
	}
	owner := d.owner(a.number)
	switch {
	case a.op != opRead:
		p.Type, p.Unit = point.Float64, owner.Unit
		if t.kind == float {
			p.Type = point.Float32
		}
		p.Description = fmt.Sprintf("%s of command %d",
			map[word]string{opMin: "Lower limit", opMax: "Upper limit", opDefault: "Default"}[a.op], a.number)
		return p, nil
	case a.low != absent && owner.Access.Readable() && !owner.SideEffect:
		p.Type, p.Class, p.Description = point.Bool, owner.Class, "Part of "+owner.Name
		if a.high > a.low {
			p.Type = owner.Type
		}
		return p, nil
	case a.field != "":
		return d.resolveField(command, a)
	}
	var offered []string
	for _, other := range d.order {
		if other.number == a.number && len(offered) < 8 {
			offered = append(offered, strconv.Quote(d.points[other].Command))
		}
	}
	return nil, fmt.Errorf("the profile has no %q; it has %s", command, strings.Join(offered, ", "))
}

// owner is the first point of a command, which stands for all of it.
func (d *dialect) owner(number int) *point.Point {
	if p := d.points[whole(number)]; p != nil {
		return p
	}
	for _, a := range d.order {
		if a.number == number {
			return d.points[a]
		}
	}
	return &point.Point{Name: "the status word", Type: point.Uint16, Class: point.Fast}
}

func (d *dialect) resolveField(command string, a address) (*point.Point, error) {
	entry := a
	entry.field = ""
	if d.points[entry] == nil {
		return nil, fmt.Errorf("history %d has no entry %d", a.number, a.entry)
	}
	var names []string
	for _, f := range d.records[a.number] {
		if f.name == a.field {
			p := *f.point
			p.Name, p.Command, p.Description = "", command, fmt.Sprintf("Field %s of %s", f.name, d.points[entry].Name)
			return &p, nil
		}
		names = append(names, f.name)
	}
	if names == nil {
		return nil, fmt.Errorf("the entries of history %d are text, without fields", a.number)
	}
	return nil, fmt.Errorf("history %d has no field %q; it has %s", a.number, a.field, strings.Join(names, ", "))
}

// settings are a device's keys: each stands for something that the manual leaves open.
type settings struct {
	allIndex   byte
	firstEntry int
	groupReads bool
	units      zqj.Units
	types      map[int]dataType
	forms      forms
}

// Bind implements plan.Dialect.
func (d *dialect) Bind(device *plan.Device, keys *conf.Table) func() wire.Driver {
	s := settings{
		allIndex:   byte(keys.Int("all_index", 255, 16, 255)),
		firstEntry: int(keys.Int("first_entry", 0, 0, 1)),
		groupReads: keys.Bool("group_reads", true),
		units:      zqj.BindUnits(device, keys),
		types:      d.types,
		forms:      readForms(device, keys),
	}
	device.Options["all_index"] = strconv.Itoa(int(s.allIndex))
	device.Options["first_entry"] = strconv.Itoa(s.firstEntry)
	device.Options["group_reads"] = strconv.FormatBool(s.groupReads)
	if overrides := keys.Table("data_types"); overrides != nil {
		s.types = maps.Clone(d.types)
		for _, key := range overrides.Keys() {
			name := overrides.Text(key, "")
			number, notNumber := strconv.Atoi(key)
			was := d.types[number]
			switch t, err := parseDataType(name); {
			case notNumber != nil || number < 0 || !was.numeric() || isGroup(number):
				overrides.Errorf(key, "%s is not the number of a command whose data is a number", key)
			case err != nil:
				overrides.Errorf(key, "%v", err)
			case !t.numeric() || t.count != was.count || slices.ContainsFunc(d.order, func(a address) bool {
				return a.number == number && a.fits(t) != nil
			}):
				overrides.Errorf(key, "%s cannot carry the points of command %d; only the type of its numbers can change", name, number)
			default:
				s.types[number] = t
				device.Options["data_types."+key] = name
			}
		}
	}
	return func() wire.Driver { return newDriver(d, s, device.Points) }
}
