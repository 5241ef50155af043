package mapping

import (
	"crypto/sha256"
	"slices"
	"strconv"
	"strings"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
)

// A user's profile may change a point without a thought for the conditions, alarms and examples that a
// built-in profile has on it, or gains later. Those follow the change, or are left out: they are never a mistake.

// inherits reports whether the key has come from a built-in profile into a user's.
func (pr *profile) inherits(t *conf.Table, key string) bool {
	return pr.originals != nil && t.BuiltIn(key) != ""
}

// original is the built-in profile that the key has come from, as it is by itself.
func (pr *profile) original(t *conf.Table, key string) *conf.Table {
	name := t.BuiltIn(key)
	if pr.originals[name] == nil {
		pr.originals[name], _ = newLibrary(nil, Access{}).open(locate(name, ""), sha256.New(), nil)
	}
	return pr.originals[name]
}

// term is one value of an enum.
type term struct {
	number int64
	name   string
	word   string // that the instrument says for it; empty if it sends the number
}

// termsOf reads a point's enum from the profile's tables.
func termsOf(points, enums *conf.Table, name string) (terms []term) {
	if points.Kind(name) != conf.KindTable {
		return nil
	}
	t := points.Table(name)
	var enum *conf.Table
	switch t.Kind("enum") {
	case conf.KindText:
		enum = enums.Table(t.Text("enum", ""))
	case conf.KindTable:
		enum = t.Table("enum")
	default:
		return nil
	}
	if enum == nil {
		return nil
	}
	for i, c := range readEnum(enum) {
		var words []string
		if t.Kind("words") == conf.KindTable {
			words = t.Table("words").Texts(strconv.FormatInt(c.Number, 10))
		} else if all := t.Texts("words"); i < len(all) {
			words = all[i : i+1]
		}
		terms = append(terms, term{c.Number, conf.Fold(c.Name), strings.Join(words, "|")})
	}
	return terms
}

// follow gives the values of p that stand for one which an inherited key names; none if p has lost it.
func (pr *profile) follow(t *conf.Table, key string, p *point.Point, text string) (values []point.Value) {
	original := pr.original(t, key)
	before := termsOf(original.Table("point"), original.Table("enum"), p.Name)
	number, isNumber := conf.ParseInt(text)
	if truth, err := strconv.ParseBool(text); err == nil {
		number, isNumber = point.OfBool(truth).Int(), true
	}
	numbers := []int64{number}
	if i := slices.IndexFunc(before, func(b term) bool { return b.name == conf.Fold(text) || isNumber && b.number == number }); i >= 0 {
		numbers = counterparts(before[i], before, termsOf(pr.pointTables, pr.enumTables, p.Name))
	} else if !isNumber {
		if v, err := p.Parse(text); err == nil {
			return []point.Value{v}
		}
		return nil
	}
	for _, n := range numbers {
		if v, fits := point.OfInt(n).Fit(p.Type); fits && p.Type != point.String && p.Count == 0 {
			values = append(values, v)
		}
	}
	return values
}

// counterparts are the numbers that a value has after an enum was changed. It is known by the instrument's word for
// it, or else by its name. Failing both it keeps its number, unless that has been given to another value.
func counterparts(of term, before, after []term) (numbers []int64) {
	for _, same := range []func(term) bool{
		func(a term) bool { return of.word != "" && a.word == of.word },
		func(a term) bool {
			saysAnother := slices.ContainsFunc(before, func(b term) bool { return b.word != "" && b.word == a.word })
			return a.name == of.name && !saysAnother
		},
	} {
		for _, a := range after {
			if same(a) {
				numbers = append(numbers, a.number)
			}
		}
		if numbers != nil {
			return numbers
		}
	}
	taken := slices.ContainsFunc(after, func(a term) bool {
		return a.number == of.number && (of.word != "" || slices.ContainsFunc(before, func(b term) bool { return b.name == a.name }))
	})
	if taken {
		return nil
	}
	return []int64{of.number}
}

// followAll is follow for all the values of a key.
func (pr *profile) followAll(t *conf.Table, key string, p *point.Point) (values []point.Value) {
	for _, text := range plan.ValueTexts(t, key) {
		values = append(values, pr.follow(t, key, p, text)...)
	}
	return values
}

// followQualities renumbers the inherited statuses of p as its quality_from has them.
func (pr *profile) followQualities(p *point.Point, t *conf.Table) {
	source, table := pr.known.askable(p.QualityFrom), t.Table("quality")
	if source == nil || table == nil || !pr.inherits(t, "quality") {
		return
	}
	followed := map[int64]point.Quality{}
	for status, q := range p.Qualities.ByNumber {
		for _, v := range pr.follow(t, "quality", source, strconv.FormatInt(status, 10)) {
			followed[v.Int()] = max(followed[v.Int()], q)
		}
	}
	p.Qualities.ByNumber = followed
}

// readExpect leaves out an inherited expectation that would refuse every write of p: one that has lost its values,
// or whose point was a command and is none, or that reads a parameter which p wrote and does not.
func (pr *profile) readExpect(p *point.Point, t *conf.Table) []point.Condition {
	expect := t.Table("expect")
	return slices.DeleteFunc(pr.readSigns(t, "expect"), func(c point.Condition) bool {
		name := c.Point.Name
		if !pr.inherits(expect, name) {
			return false
		}
		before := pr.original(expect, name).Table("point")
		wrote := before.Table(p.Name).Text("command", "")
		hasParted := wrote != "" && wrote == before.Table(name).Text("command", "") && p.Command != c.Point.Command
		if hasParted || p.Access != point.Command && before.Table(p.Name).Text("access", "") == "command" {
			leaveOut(expect, name, "expect."+name, p.Name)
			return true
		}
		return c.Values == nil
	})
}

// leaveOut warns that an inherited key does not suit what the profile has made of a point.
func leaveOut(t *conf.Table, key, what, changed string) {
	t.Warnf(key, "%s is left out, since it does not suit what the extending profile makes of %s; give it anew there", what, changed)
}
