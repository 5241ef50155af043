package conf

import (
	"errors"
	"io"
	"os"
	"strings"

	"github.com/BurntSushi/toml"
)

// MaxFileSize is the size of the largest file that is read, in bytes.
const MaxFileSize = 8 << 20

// ReadFile reads no more of a file than Parse needs to accept or refuse it. Its
// errors leave the path to the caller.
func ReadFile(path string) ([]byte, error) {
	// A serial port that is named by mistake would be disturbed, and never end.
	if info, err := os.Stat(path); err == nil && info.Mode()&os.ModeDevice != 0 {
		return nil, errors.New("it is a device, not a file")
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, MaxFileSize+1))
	return data, withoutPath(err)
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// source is the file that a key came from.
type source struct {
	name    string
	builtIn string // the name of the built-in profile that it is; empty for a user's file
	report  *Report
}

// Parse returns a file's root table, or nil if its structure cannot be made out.
func (r *Report) Parse(file string, data []byte) *Table {
	return r.ParseIf(file, data, func(*Table) bool { return true })
}

// ParseIf is Parse that first shows admit the tables and their keys, without
// values. So a file beyond some limit is refused before the costly part.
func (r *Report) ParseIf(file string, data []byte, admit func(root *Table) bool) *Table {
	return r.parse(file, data, admit, nil)
}

func (r *Report) parse(file string, data []byte, admit func(root *Table) bool, places *places) *Table {
	r.files = append(r.files, file)
	if len(data) > MaxFileSize {
		r.errorf(file, 0, "the file is larger than the limit of %d MiB", MaxFileSize>>20)
		return nil
	}
	text, guess := decode(data)
	if strings.ContainsRune(text, 0) {
		r.errorf(file, 0, "this is not a text file; save it as plain text in UTF-8")
		return nil
	}
	s := outline(&source{name: file, report: r}, text, places)
	if guess != "" && s.foreignLine > 0 {
		r.add(Problem{file, s.foreignLine, "the file is not UTF-8, and was read as " + guess + ", which may garble its text; save it as UTF-8", true})
	}
	if s.broken || !r.preview(s.root.table, admit) {
		return nil
	}
	var values map[string]any
	if _, err := toml.Decode(s.out.String(), &values); err != nil {
		line, message := 0, err.Error()
		if parseErr, ok := errors.AsType[toml.ParseError](err); ok {
			line, message = parseErr.Position.Line, parseErr.Message
		}
		r.errorf(file, line, "this is not valid TOML: %s", message)
		return nil
	}
	s.root.fill(values)
	return s.root.table.open()
}

// preview runs admit so that the tables it looks into do not count as opened.
func (r *Report) preview(root *Table, admit func(*Table) bool) bool {
	before := len(r.opened)
	admitted := admit(root)
	for _, t := range r.opened[before:] {
		t.opened = false
	}
	r.opened = r.opened[:before]
	return admitted
}

// fill gives an outlined node the value that the library decoded for it.
func (n *node) fill(value any) {
	switch v := value.(type) {
	case map[string]any:
		if n.kind == KindTable {
			for _, child := range n.table.nodes {
				child.fill(v[child.key])
			}
			return
		}
	case []map[string]any:
		if n.kind == KindList && len(v) == len(n.list) {
			for i, element := range n.list {
				element.fill(v[i])
			}
			return
		}
	case []any:
		if n.kind == KindList && len(v) == len(n.list) {
			for i, element := range n.list {
				element.fill(v[i])
			}
			return
		}
	case string:
		if n.kind == KindText {
			n.text = v
			return
		}
	case int64:
		n.whole, n.number = v, float64(v)
		return
	case float64:
		n.number = v
		return
	case bool:
		return
	}
	n.fail("the value of %s cannot be read; write it in a simpler form", n.key)
}
