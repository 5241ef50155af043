package coding

import (
	"bytes"
	"math"
	"slices"
	"strconv"
	"strings"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/notation"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
)

// Spelling turns a text of a profile into its bytes on the wire.
type Spelling func(text string) ([]byte, error)

// Plain is the Spelling in which each character stands for itself.
func Plain(text string) ([]byte, error) { return []byte(text), nil }

// Read reads the keys of a point that inherits none.
func Read(p *point.Point, t *conf.Table, spell Spelling) Coding {
	c := Coding{}.With(t, spell).For(p, t)
	for _, s := range c.Specials {
		if !CheckLimit(p, t, s.Quality) {
			break
		}
	}
	return c
}

// With returns c with the keys that t has.
func (c Coding) With(t *conf.Table, spell Spelling) Coding {
	if t.Has("special") {
		c.Specials = readSpecials(t.Table("special"), spell)
	}
	if t.Kind("words") == conf.KindTable {
		c.Words, c.wordList = readWords(t.Table("words"), spell), nil
	} else if t.Has("words") {
		c.Words, c.wordList = nil, nil
		for _, entry := range t.Texts("words") {
			c.wordList = append(c.wordList, spellAll(t, "words", strings.Split(entry, "|"), spell))
		}
	}
	if t.Has("bit") || t.Has("bits") {
		c.Bits = readBits(t)
	}
	if t.Has("lookup") {
		c.Lookup = readLookup(t.Table("lookup"))
	}
	if c.scale = t.Float("scale", c.factor()); c.scale == 0 {
		t.Errorf("scale", "there cannot be a scale of 0; on the wire is the value times scale, plus offset")
	}
	c.offset, c.logarithmic = t.Float("offset", c.offset), t.Bool("logarithmic", c.logarithmic)
	return c
}

// For completes the coding for a point, whose table is t.
func (c Coding) For(p *point.Point, t *conf.Table) Coding {
	if c.wordList == nil {
		return c
	}
	var numbers []int64
	for _, choice := range p.Enum {
		numbers = append(numbers, choice.Number)
	}
	if p.Enum == nil && (p.Type == point.Bool || p.Type == 0) {
		numbers = []int64{0, 1}
	}
	if len(c.wordList) != len(numbers) {
		t.Errorf("words", "words needs one entry for each choice of an enum, in the order of their numbers, or two for a bool; "+
			`or give the numbers, as in { 0 = "OFF", 1 = "ON" }`)
		return c
	}
	for i, texts := range c.wordList {
		for _, text := range texts {
			c.Words = append(c.Words, Word{numbers[i], text})
		}
	}
	return c
}

// CheckLimit refuses a quality that would be served as a limit which the point lacks.
func CheckLimit(p *point.Point, t *conf.Table, q point.Quality) bool {
	if !HasLimit(p, q) {
		t.Errorf("special", "%s is served as its limit when it is %s; give it a min and a max", p.Name, q)
	}
	return HasLimit(p, q)
}

// HasLimit reports whether the point can be given the quality without a reading.
func HasLimit(p *point.Point, q point.Quality) bool { return !math.IsInf(Limit(p, q).Float(), 0) }

// Texts reads a list of texts, none of them empty, as bytes.
func Texts(t *conf.Table, key string, spell Spelling) [][]byte {
	return spellAll(t, key, t.Texts(key), spell)
}

func spellAll(t *conf.Table, key string, texts []string, spell Spelling) (all [][]byte) {
	for _, text := range texts {
		switch b, err := spell(text); {
		case err != nil:
			t.Errorf(key, "%v", err)
		case len(b) == 0:
			t.Errorf(key, "%s has an empty text; write the bytes as they are on the wire", key)
		default:
			all = append(all, b)
		}
	}
	return all
}

// readSpecials takes both QUALITY = TEXTS and NUMBER = "QUALITY".
func readSpecials(t *conf.Table, spell Spelling) (specials []Special) {
	var names []string
	var qualities []point.Quality
	for name, q := range plan.ReportedQualities() {
		if q == point.Good {
			continue
		}
		names, qualities = append(names, name), append(qualities, q)
		for _, text := range Texts(t, name, spell) {
			specials = append(specials, Special{Quality: q, Text: text, Key: name})
		}
	}
	for _, key := range t.Keys() {
		if low, high, ok := ParseRange(key); ok {
			specials = append(specials, Special{Quality: qualities[t.Choice(key, len(names)-1, names...)], Low: low, High: high, Key: key})
		}
	}
	return specials
}

// ParseRange reads a number, or two with ".." between them.
func ParseRange(text string) (low, high point.Value, ok bool) {
	first, last, isRange := strings.Cut(text, "..")
	if !isRange {
		last = first
	}
	if low, high = parseNumber(first), parseNumber(last); low.Float() > high.Float() {
		low, high = high, low
	}
	return low, high, low.IsNumber() && high.IsNumber()
}

func parseNumber(text string) point.Value {
	if i, ok := conf.ParseInt(text); ok {
		return point.OfInt(i)
	}
	if u, err := strconv.ParseUint(conf.Fold(text), 0, 64); err == nil {
		return point.OfUint(u)
	}
	if f, err := strconv.ParseFloat(conf.Fold(text), 64); err == nil && f-f == 0 {
		return point.OfFloat(f)
	}
	return point.Value{}
}

func readWords(t *conf.Table, spell Spelling) (words []Word) {
	builtIn := map[string]bool{}
	for _, key := range t.Keys() {
		number, ok := conf.ParseInt(key)
		if !ok {
			t.Errorf(key, `%q is no number; write the number first, as in words = { 0 = "OFF", 1 = "ON" }`, key)
			continue
		}
		for _, text := range Texts(t, key, spell) {
			// A user's profile keeps its own number for a word that the built-in one under it has too.
			isBuiltIn := t.BuiltIn(key) != ""
			switch i := slices.IndexFunc(words, func(w Word) bool { return bytes.Equal(w.Text, text) }); {
			case i < 0:
				words = append(words, Word{number, text})
			case builtIn[string(text)] == isBuiltIn:
				t.Errorf(key, "the word %s stands twice; give it one number", notation.Show(text))
			case isBuiltIn:
				continue
			default:
				words[i].Number = number
			}
			builtIn[string(text)] = isBuiltIn
		}
	}
	return words
}

func readBits(t *conf.Table) Bits {
	bit, bits := t.Ints("bit", 0, 63), t.Ints("bits", 0, 63)
	switch {
	case t.Has("bit") && t.Has("bits"):
		t.Errorf("bit", "give bit or bits, not both; bits = [4, 7] is for several")
	case len(bit) > 1:
		t.Errorf("bit", "bit takes one; write bits = [4, 7] for the lowest and the highest of several")
	case len(bits) > 2:
		t.Errorf("bits", "bits takes the first and the last, such as [4, 7]; bit 0 is the lowest")
	}
	if bits = append(bits, bit...); len(bits) == 0 {
		return Bits{}
	}
	return Bits{Shift: int(slices.Min(bits)), Width: int(slices.Max(bits)-slices.Min(bits)) + 1}
}

func readLookup(t *conf.Table) (pairs []Pair) {
	for _, key := range t.Keys() {
		number, ok := conf.ParseInt(key)
		if pairs = append(pairs, Pair{number, t.Float(key, 0)}); !ok {
			t.Errorf(key, "%q is no whole number; write the one on the wire first, as in lookup = { 0 = 0.5, 1 = 2 }", key)
		}
	}
	return pairs
}

// ReadConstant reads the key value, which is what a command writes.
func ReadConstant(t *conf.Table, fallback point.Value) point.Value {
	if !t.Has("value") {
		return fallback
	}
	if t.Kind("value") == conf.KindBool {
		return point.OfBool(t.Bool("value", false))
	}
	if whole, ok := conf.ParseInt(t.Text("value", "")); ok {
		return point.OfInt(whole)
	}
	return point.OfFloat(t.Float("value", 0))
}
