package ldascii

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/wire"
	"instrument-bridge/southbound/ld/zqj"
)

// Protocol is what a profile names with protocol = "ld-ascii".
func Protocol() plan.Protocol { return plan.Protocol{Name: "ld-ascii", Compile: compile} }

const absent = -1

// address is a parsed command key: a command, and the part of its reply.
type address struct {
	path       string // "*CONFIG:MODE"
	bit, field int    // or absent
}

var addressForm = regexp.MustCompile(`^(\*[A-Z]\w*(?::[\w*/]+){0,2})\??(?:\.([0-2]?\d)|\[(\d\d?)\])?$`)

func parseAddress(command string) (address, bool) {
	m := addressForm.FindStringSubmatch(strings.ToUpper(strings.NewReplacer(" ", "", "³", "3").Replace(command)))
	if m == nil {
		return address{}, false
	}
	number := func(digits string) int {
		if n, ok := wholeNumber(digits, 10); ok {
			return int(n)
		}
		return absent
	}
	return address{m[1], number(m[2]), number(m[3])}, true
}

// row is what the profile says about a point's command.
type row struct {
	address
	original           *point.Point
	ldCommand          string // of the profile that this one extends
	fallback, write    string
	words              []word
	mask               bool
	layout, layoutName string
	onlyIf             string // a setting, which must be onlyIfValue
	onlyIfValue        int64
	watch              zqj.Watch
	test               *test // nil for a point that is the reply itself
}

type dialect struct {
	rows []*row
}

func compile(profile *plan.Profile, root *conf.Table, tables []*conf.Table) plan.Dialect {
	named := map[string][]word{}
	for _, name := range root.Table("words").Keys() {
		named[conf.Fold(name)] = readWords(root.Table("words").Table(name))
	}
	d := &dialect{}
	tableOf := map[*row]*conf.Table{}
	for i, p := range profile.Points {
		t := tables[i]
		inherited := t.Text("data", "") != "" || p.Command != "" && !strings.HasPrefix(p.Command, "*")
		t.Int("at", 0, 0, math.MaxUint8) // like data, a key of the LD profile
		watch := zqj.ReadWatch(t)
		if inherited && !t.Has("ascii") {
			continue
		}
		r := readRow(p, t, named)
		r.watch, tableOf[r] = watch, t
		d.rows = append(d.rows, r)
	}
	d.rows = slices.DeleteFunc(slices.Clone(d.rows), func(r *row) bool { return d.failsTest(r, tableOf[r], root) })
	profile.Points = nil
	for _, r := range d.rows {
		profile.Points = append(profile.Points, r.original)
		r.original.Affects = slices.DeleteFunc(r.original.Affects, func(name string) bool { return name != "*" && d.named(name) == nil })
		if other := d.named(r.onlyIf); r.onlyIf != "" && (other == nil || other.onlyIf != "" || other.original.Access != point.ReadWrite) {
			tableOf[r].Errorf("only_if", "%s is not a setting of this profile that can always be read", r.onlyIf)
		}
	}
	return d
}

func (d *dialect) named(name string) *row {
	if i := slices.IndexFunc(d.rows, func(r *row) bool { return r.original.Name == name }); i >= 0 {
		return d.rows[i]
	}
	return nil
}

func readRow(p *point.Point, t *conf.Table, named map[string][]word) *row {
	r := &row{original: p, mask: t.Bool("mask", false), test: readTest(t)}
	if t.Has("ascii") {
		r.ldCommand, p.Command = p.Command, t.Text("ascii", "")
	}
	var ok bool
	if r.address, ok = parseAddress(p.Command); !ok {
		t.Errorf("ascii", `%s needs an ASCII command, such as ascii = "*MEASURE:P1"`, p.Name)
	}
	if p.Count > 0 || p.Access.Writable() && (r.bit != absent || r.field != absent || r.mask) {
		t.Errorf("ascii", "%s: the ASCII protocol has no arrays, and cannot write bits or fields", p.Name)
	}
	if t.Has("fallback") {
		other, ok := parseAddress(t.Text("fallback", ""))
		if r.fallback = other.path; !ok {
			t.Errorf("fallback", `the fallback is a command, such as "*CONF:TRIG1"`)
		}
	}
	if r.write = t.Text("write", ""); r.write != "" {
		if _, ok := parseAddress(r.write + "X"); !ok {
			t.Errorf("write", `write is the start of a command, such as "*ZERO:"`)
		}
	}
	if t.Has("layout") {
		i := t.Choice("layout", 0, "DD.MM.YYYY", "HH:MM")
		r.layoutName, r.layout = t.Text("layout", ""), [...]string{"02.01.2006", "15:04"}[i]
	} else if p.Type == point.String && p.Access.Writable() {
		t.Errorf("access", "%s: text can only be written if it has a layout", p.Name)
	}
	switch {
	case t.Kind("words") == conf.KindText:
		if r.words, ok = named[conf.Fold(t.Text("words", ""))]; !ok {
			t.Errorf("words", "there is no list of that name under [words]")
		}
	case t.Has("words"):
		r.words = readWords(t.Table("words"))
	case p.Type == point.Bool && r.bit == absent:
		r.words = []word{{"OFF", 0}, {"ON", 1}}
	}
	if p.Enum != nil && r.words != nil && p.Access.Writable() {
		p.Enum = slices.DeleteFunc(slices.Clone(p.Enum), func(c point.Choice) bool {
			return !slices.ContainsFunc(r.words, func(w word) bool { return w.number == c.Number })
		})
	}
	condition := t.Table("only_if")
	if keys := condition.Keys(); len(keys) > 0 {
		r.onlyIf, r.onlyIfValue = conf.Fold(keys[0]), condition.Int(keys[0], 0, 0, math.MaxUint16)
		p.Command += fmt.Sprintf(" if %s=%d", r.onlyIf, r.onlyIfValue)
	}
	return r
}

func readWords(t *conf.Table) []word {
	var words []word
	for _, text := range t.Keys() {
		if _, clean := content([]byte(text)); !clean {
			t.Errorf(text, "a word has only printable ASCII characters")
		}
		words = append(words, word{text, t.Int(text, 0, 0, math.MaxUint16)})
	}
	return words
}

// Resolve implements plan.Dialect. It takes short forms, and LD's numbers too,
// so that a map survives a change of protocol. A command that the profile lacks
// is not passed through, since nobody knows what it would do.
func (d *dialect) Resolve(command string) (*point.Point, error) {
	for _, r := range d.rows {
		if r.ldCommand != "" && strings.EqualFold(r.ldCommand, strings.TrimSpace(command)) {
			return r.original, nil
		}
	}
	a, ok := parseAddress(command)
	if !ok {
		return nil, fmt.Errorf(`%q is neither an ASCII command such as "*READ", nor an LD command that the ASCII protocol also has`, command)
	}
	r, err := d.find(a)
	switch {
	case err != nil:
		return nil, err
	case r.bit == a.bit && r.field == a.field:
		return r.original, nil
	case r.original.Access != point.ReadOnly || r.original.SideEffect || a.bit != absent && !r.mask ||
		a.field != absent && r.original.Type != point.String:
		return nil, fmt.Errorf("%s has no such part; bit patterns have bits, and histories have fields", r.path)
	}
	p := &point.Point{Type: point.Bool, Class: r.original.Class, Min: math.Inf(-1), Max: math.Inf(1),
		Command: fmt.Sprintf("%s.%d", r.path, a.bit), Description: "Part of " + r.original.Name}
	if a.field != absent {
		p.Type, p.Command = point.Float64, fmt.Sprintf("%s[%d]", r.path, a.field)
	}
	return p, nil
}

// find is the row of the command that a spells or abbreviates: that of the
// very part if there is one, else that of the whole reply.
func (d *dialect) find(a address) (*row, error) {
	var exact, abbreviated []*row
	for _, r := range d.rows {
		spellings := []string{r.path, r.fallback}
		if r.write != "" {
			spellings = append(spellings, strings.TrimSuffix(r.write, ":"))
		}
		switch whole := r.bit == absent && r.field == absent; {
		case r.onlyIf != "" || r.test != nil || !whole && (r.bit != a.bit || r.field != a.field):
		case slices.Contains(spellings, a.path):
			exact = append(exact, r)
		case slices.ContainsFunc(spellings, func(long string) bool { return abbreviates(a.path, long) }):
			abbreviated = append(abbreviated, r)
		}
	}
	if exact == nil {
		exact = abbreviated
	}
	if exact == nil {
		return nil, d.missing(a.path)
	}
	for _, r := range exact {
		if r.path != exact[0].path {
			return nil, fmt.Errorf("%s may mean %s or %s; write it out", a.path, exact[0].path, r.path)
		}
	}
	return slices.MaxFunc(exact, func(x, y *row) int { return cmp.Compare(x.bit+x.field, y.bit+y.field) }), nil
}

// missing explains a command that no point has. One that carries a setting's
// value must not name the setting: writing true to *ZERO:OFF would switch it on.
func (d *dialect) missing(path string) error {
	for _, r := range d.rows {
		for _, w := range r.words {
			if r.write != "" && abbreviates(path, strings.ToUpper(r.write+w.text)) {
				return fmt.Errorf("%s%s is one value of the setting %s; map %[3]s, and write %s to it",
					r.write, w.text, r.original.Name, r.original.Format(point.OfInt(w.number)))
			}
		}
	}
	return fmt.Errorf("the manual's table has no command %s; 'bridge profiles zqj3000-ascii' lists them", path)
}

// abbreviates compares word by word. A number is never the start of another.
func abbreviates(short, long string) bool {
	const shortest = len("*STA")
	words := strings.Split(short, ":")
	return len(words[0]) >= shortest && slices.EqualFunc(words, strings.Split(long, ":"), func(s, l string) bool {
		_, isNumber := wholeNumber(l, 10)
		return s == l || !isNumber && strings.HasPrefix(l, s)
	})
}

// settings are a device's keys: each stands for something that the manual leaves open.
type settings struct {
	identity string
	maskBase int
	units    zqj.Units
	words    map[string][]word // by point; they go before the profile's
}

// Bind implements plan.Dialect.
func (d *dialect) Bind(device *plan.Device, keys *conf.Table) func() wire.Driver {
	notations := []string{"decimal", "hex", "binary"}
	notation := keys.Choice("masks", 0, notations...)
	s := settings{identity: keys.Text("identity", "ZQJ-3000"), maskBase: [...]int{10, 16, 2}[notation],
		units: zqj.BindUnits(device, keys, zqj.Panel), words: map[string][]word{}}
	if _, _, numeric := parseNumber(s.identity); len(s.identity) < 3 || numeric {
		keys.Errorf("identity", "identity must be unmistakable: three or more characters of the answer to *IDN:DEVICE?, not starting with a digit")
	}
	device.Options["identity"] = s.identity
	device.Options["masks"] = notations[notation]
	overrides := keys.Table("words")
	for _, key := range overrides.Keys() {
		name, words := conf.Fold(key), readWords(overrides.Table(key))
		if r := d.named(name); r == nil || r.original.Type == point.String || r.original.Type.IsFloat() {
			overrides.Errorf(key, "%s is not a point of this profile whose value is a whole number", key)
		}
		s.words[name] = words
		for _, w := range words {
			device.Options["words."+name+"."+w.text] = strconv.FormatInt(w.number, 10)
		}
	}
	return func() wire.Driver { return newDriver(d, s, device.Points) }
}
