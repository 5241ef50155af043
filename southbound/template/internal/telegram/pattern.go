package telegram

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"instrument-bridge/internal/model/notation"
)

// The names of fields that the notation itself knows.
const (
	Address = "address"
	Ignored = "_"

	bodyField     = "body"
	lengthField   = "length"
	checksumField = "checksum"
	beginMark     = "begin"
	endMark       = "end"
	addMark       = notation.Add
	// No template can spell these: the body's bounds, and the {length} that stands in a body.
	innerLength         = "length in the body"
	openMark, closeMark = "(", ")"
)

// Field is a place for a value in a pattern.
type Field struct {
	Name   string
	Format *Format
}

// element is a literal, a field, or a mark, which has a name and takes no room.
type element struct {
	Field
	literal []byte
	added   byte // by an addMark
	size    int  // -1 if it varies
	after   int  // the size of all that follows; -1 if it varies
}

// derivedFields are those that follow from the rest of the frame, in the order in which they are worked out.
var derivedFields = [...]string{innerLength, lengthField, checksumField}

func (e *element) isDerived() bool { return slices.Contains(derivedFields[:], e.Name) }

// summedAddress is the format of an address that stands in the checksum alone.
var summedAddress = &Format{name: "uint64", kind: integer, width: 8, times: 1, over: 1}

// Pattern is a whole frame with fields. It is both written and recognised.
type Pattern struct {
	text     string
	elements []element
	size     int    // -1 if it varies
	frame    *Frame // nil for a message that travels bare, and for the parts of a number
	shape    []atom
}

// Readings are the fields of a frame, by name.
type Readings map[string]Reading

// Resolver gives a field of a body its format, or turns it into literal bytes.
type Resolver func(name, format string) (*Format, []byte, error)

// String is the body's template, as the profile has it.
func (p *Pattern) String() string { return p.text }

// UsualSize is the length of a frame, with a guess for each field whose width varies.
func (p *Pattern) UsualSize() int {
	const usualField = 8
	total := 0
	for _, e := range p.elements {
		if total += e.size; e.size < 0 {
			total += 1 + usualField
		}
	}
	return total
}

// Fields lists the fields that carry a value or the address.
func (p *Pattern) Fields() []Field {
	var fields []Field
	for _, e := range p.elements {
		if e.Format != nil && !e.isDerived() {
			fields = append(fields, e.Field)
		}
	}
	if p.sumsAddress() {
		fields = append(fields, Field{Address, summedAddress})
	}
	return fields
}

// Has reports whether the pattern has a field of that name.
func (p *Pattern) Has(name string) bool {
	return p.index(name) >= 0 || name == Address && p.sumsAddress()
}

// sumsAddress reports whether the address is a part of the checksum.
func (p *Pattern) sumsAddress() bool { return p.Checked() && p.frame.checksum.AddsAddress }

// ShowsStart reports whether what is left of a frame that has lost its first bytes cannot match.
func (p *Pattern) ShowsStart() bool { return p.size >= 0 || p.HasStart() }

// HasStart reports whether the frames begin with fixed bytes.
func (p *Pattern) HasStart() bool { return p.literalAfter(-1) != nil }

// Checked reports whether the frames carry a checksum.
func (p *Pattern) Checked() bool { return p.index(checksumField) >= 0 }

// MayShift reports whether a stray byte and most of a frame can pass for one: no
// fixed byte shows where it lies, and a sum changes little when its bytes move.
func (p *Pattern) MayShift() bool {
	return p.Checked() && p.frame.checksum.simple != "" && len(p.Literals()) == 0
}

// Literals is all the fixed bytes of the pattern.
func (p *Pattern) Literals() []byte { return literals(p.elements) }

func literals(elements []element) (all []byte) {
	for _, e := range elements {
		all = append(all, e.literal...)
	}
	return all
}

// Repeats reports whether a reply's body has more than half of the fixed bytes of the request's in a row, question marks apart.
func (p *Pattern) Repeats(request *Pattern) bool {
	question, reply := bytes.ReplaceAll(literals(request.body()), []byte("?"), nil), literals(p.body())
	for from, size := 0, len(question)/2+1; from+size <= len(question); from++ {
		if bytes.Contains(reply, question[from:][:size]) {
			return true
		}
	}
	return false
}

func (p *Pattern) index(name string) int {
	return slices.IndexFunc(p.elements, func(e element) bool { return e.Name == name })
}

func newPattern(text string, elements []element, frame *Frame) (*Pattern, error) {
	p := &Pattern{text: text, elements: elements, frame: frame}
	for i := len(elements) - 1; i >= 0; i-- {
		e := &elements[i]
		if e.size, e.after = len(e.literal), p.size; e.Format != nil {
			e.size = cmp.Or(e.Format.size(), -1)
		}
		switch {
		case e.Name != "" && e.Name != Ignored && e.Name != Address && p.index(e.Name) != i:
			return nil, fmt.Errorf("{%s} stands twice in one frame; leave one out, or write {_:format} for a field to be ignored", e.Name)
		case e.size < 0 && e.after < 0 && p.literalAfter(i) == nil && p.flagsAfter(i) < 0:
			return nil, fmt.Errorf("nothing shows where {%s} ends; give its format a width, as in d4, or put the separator after it", e.Name)
		case e.size < 0 && e.isDerived():
			return nil, fmt.Errorf("{%s} needs a format of fixed width, such as uint8, X2 or d3", e.Name)
		}
		if p.size += e.size; e.size < 0 || e.after < 0 {
			p.size = -1
		}
	}
	if at := p.index(checksumField); at >= 0 {
		if from, to := p.span(); from >= to || from <= at && at < to {
			return nil, errors.New("{checksum} covers nothing, or itself; put {begin} before and {end} after the bytes that it covers")
		}
	}
	p.shape = shapeOf(elements)
	return p, nil
}

// literalAfter is the literal that directly follows element i, if one does.
func (p *Pattern) literalAfter(i int) []byte {
	for _, e := range p.elements[i+1:] {
		if e.literal != nil || e.Format != nil {
			return e.literal
		}
	}
	return nil
}

// flagsAfter is the index of the flags that directly follow element i; -1 if none do.
func (p *Pattern) flagsAfter(i int) int {
	if next := i + 1; next < len(p.elements) && p.elements[next].Format != nil && p.elements[next].Format.kind == flags {
		return next
	}
	return -1
}

// span is the range of elements that the checksum covers.
func (p *Pattern) span() (from, to int) {
	if to = p.index(endMark); to < 0 {
		to = p.index(checksumField)
	}
	return max(0, p.index(beginMark)), to
}
