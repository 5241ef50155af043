package template_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/sim/linetest"
	"instrument-bridge/internal/tools/example"
	"instrument-bridge/mapping"
	"instrument-bridge/profiles"
	"instrument-bridge/southbound"
	"instrument-bridge/southbound/template/templatesim"
)

const lines = "protocol = 'template'\nframe = { request = '{body}<CR>' }\n"

func save(t testing.TB, text string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "mine.toml")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return file
}

// config is a bridge.toml with the one device d.
func config(profile, keys string) string {
	return "[line.l]\nport = '/dev/null'\n[device.d]\nline = 'l'\nprofile = '" + profile + "'\n" + keys
}

func device(t testing.TB, profile string) *plan.Device {
	t.Helper()
	return linetest.Parse(t, config(profile, "")).Devices[0]
}

// documented are the whole profiles that the tutorial and the reference print, by name.
func documented(t testing.TB) map[string]string {
	t.Helper()
	var page []byte
	for _, name := range []string{"profiles.md", "profile-reference.md"} {
		text, err := os.ReadFile("../../docs/" + name)
		if err != nil {
			t.Fatal(err)
		}
		page = append(page, text...)
	}
	texts := map[string]string{}
	for _, m := range regexp.MustCompile("(?s)```toml\n(# (\\w+)\\.toml\n.*?)```").FindAllStringSubmatch(string(page), -1) {
		texts[m[2]] = m[1]
	}
	if len(texts) < 3 {
		t.Fatalf("the pages have %d profiles", len(texts))
	}
	return texts
}

// Protocols that no built-in profile of this kind speaks.
func TestExamplesOfOtherProtocols(t *testing.T) {
	files, _ := filepath.Glob("testdata/*.toml")
	for _, text := range documented(t) {
		files = append(files, save(t, text))
	}
	for _, file := range files {
		p, err := mapping.LoadProfile(file, southbound.Protocols())
		if err != nil || len(p.Examples) == 0 {
			t.Fatalf("%s has no examples: %v", file, err)
		}
		for _, e := range p.Examples {
			if err := example.Check(file, e, southbound.Protocols()); err != nil {
				t.Errorf("%s: %v", e.Source, err)
			}
		}
	}
}

func TestMistakes(t *testing.T) {
	const sound = "\n[point]\na = { read = 'A -> {value:f}' }"
	for _, c := range []struct{ text, want string }{
		{lines + "[point]\na = { read = 'A -> {value}' }", ":4: {value} has no format; write one"},
		{lines + "[point]\na = { read = 'A -> {value:%f}' }", `:4: "%f" is no format; use one like`},
		{lines + "[point]\na = { read = 'A->{value:f}' }", ":4: \"A->{value:f}\" has no spaces round its arrow"},
		{lines + "[point]\na = { read = 'A -> {value:f' }", ":4: \"{value:f\" has a { without a }"},
		{lines + "[point]\na = { read = 'A<RC> -> {value:f}' }", ":4: <RC> is no byte"},
		{lines + "[point]\na = { read = 'A -> {value:f}°' }", ":4: \"{value:f}°\" has a character that is not ASCII"},
		{lines + "[point]\na = { read = 'A -> OK' }", ":4: the reply has no place for a"},
		{lines + "[point]\na = { read = 'A -> {value:f}{_:d}' }", ":4: nothing shows where {value} ends"},
		{lines + "[point]\na = { read = 'A -> {value:f}<CR>' }", ":4: the reply \"{value:f}<CR>\" has the terminator <CR>"},
		{lines + "[point]\na = { read = 'A{value:f} -> {value:f}' }", ":4: nothing fills {value} in a request"},
		{lines + "[point]\na = { read = '{command} -> {value:f}' }", ":4: {command} stands for a point's command key"},
		{lines + "[point]\na = { read = 'A -> {value:f},{b:f}' }", ":4: {b} is no point, and nothing uses it"},
		{lines + "[point]\na = { read = ['A -> {value:f}', 'B'] }", ":4: the last step has no reply"},
		{lines + "[point]\na = { read = 'A -> {value:s}', type = 'int16' }", ":4: a is a int16, but the format s is text"},
		{lines + "[point]\na = { read = 'A -> {value:f}', bit = 2 }", ":4: a takes bits of the format f"},
		{lines + "[point]\na = { read = 'A -> {value:word}' }", ":4: {value} has no words"},
		{lines + "[point]\na = { read = 'A -> {value}', words = { 0 = 'X', 1 = 'X' } }", ":4: the word X stands twice"},
		{lines + "[point]\na = { read = 'A -> {value:f}', special = { over_range = 'OL' } }", ":4: a is served as its limit"},
		{lines + "[point]\na = { read = 'A -> {value:f}', special = { overrange = 'OL' } }", `did you mean "over_range"?`},
		{lines + "[point]\na = { read = 'A -> {value:f}', quality_from = 's', quality = { good = 0 } }", ":4: the reply for a has no whole number {s}"},
		{lines + "[point]\na = { read = 'A -> {value:f}', access = 'rw' }", ":4: nothing writes a"},
		{lines + "[point]\na = { read = 'A -> {value:f}', write = 'A={value:f}' }", ":4: a has a write, but is read-only"},
		{lines + "[point]\na = { read = 'A -> {value:f}', write = 'A=1', access = 'rw' }", ":4: the request has no place for the value of a"},
		{lines + "[point]\na = { read = 'A -> {value:f}', side_effect = true }", "no harmless question"},
		{lines + "[point]\na = { read = 'A -> {value:f}', count = 2 }", ":4: a template has no arrays"},
		{lines + sound + "\nb = { type = 'int16' }", ":6: nothing reads b"},
		{lines + sound + "\nb = { from = 'aa' }", ":6: no reply has a {aa}"},
		{lines + sound + "\nb = { from = 'a', side_effect = true }", ":6: b and a come from one reply"},
		{lines + sound + "\nb = { access = 'command', write = 'B{value:d}' }", ":6: a command has no {value}"},
		{lines + "form.real = { format = 'f' }" + sound + "\nb = { form = 'rael' }", `:6: there is no [form.rael]; did you mean "real"?`},
		{lines + "form.default = { write = 'W{value:d}' }\n[point]\na.read = 'A -> {value:d}'\nb = { from = 'a', bit = 1, access = 'rw' }", "would replace the whole word"},
		{lines + "error.e = { reply = 'E{n:d}' }" + sound, ":3: an error has no {n}"},
		{lines + "address = { default = 1 }" + sound, ":3: no frame has an {address}"},
		{"protocol = 'template'" + sound, ":3: nothing shows where the reply \"{value:f}\" ends"},
		{"protocol = 'template'\nframe.request = '{_:word},{body}<CR>'" + sound, ":2: a frame has no words"},
		{"protocol = 'template'\nframe.request = '<CR>'" + sound, ":2: the frame has no {body}"},
		{"protocol = 'template'\nframe.request = '{address:d2}{body}<CR>'" + sound, ":2: the frames have an {address}, and the profile has none"},
		{"protocol = 'template'\nframe.request = '{address:d2}{body}<CR>'\naddress.default = 1" + sound, `:3: the address "255" does not fit the format d2`},
		{"protocol = 'template'\nframe.request = '{body}{length:d2}<CR>'" + sound, ":2: the end of this frame cannot be found"},
		{"protocol = 'template'\nframe.request = '{body}{checksum}<CR>'" + sound, ":2: {checksum} needs an algorithm"},
		{"protocol = 'template'\nframe = { request = '{body}<CR>', checksum = 'xor' }" + sound, ":2: no frame has a {checksum}"},
		{"protocol = 'template'\nframe = { request = '{body}{checksum}<CR>', checksum = 'crc16' }" + sound, `:2: there is no checksum "crc16"`},
		{"protocol = 'template'\nframe = { request = '{body}{checksum:d2}<CR>', checksum = 'sum8' }" + sound, ":2: a checksum of 8 bits does not fit the format d2"},
		{"protocol = 'template'\nframe = { request = '{body}{checksum}{end}', checksum = 'sum8' }" + sound, ":2: {checksum} covers nothing, or itself"},
		{"protocol = 'template'\nframe = { request = '{body}{checksum}<CR>', checksum = { width = 8, poly = 0x107 } }" + sound, ":2: poly = 0x107 is no number of 8 bits"},
		{"protocol = 'template'\nframe.size = 4\n[point]\na = { read = 'A -> {value:uint16}' }", ":4: \"{value:uint16}\" makes a frame of 2 bytes, and size is 4"},
	} {
		_, err := mapping.LoadProfile(save(t, c.text), southbound.Protocols())
		if err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), "; ") {
			t.Errorf("%s\ngives %v\nwant  %s", c.text, err, c.want)
		} else if strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\nhas one mistake, and gives\n%v", c.text, err)
		}
	}
}

func TestTraits(t *testing.T) {
	const addressed = "protocol = 'template'\naddress = { default = 1, max = 9 }\nframe.request = '#{address:d1}{body}<CR>'\n[point]\n"
	for _, c := range []struct {
		profile                        string
		anonymous, unaddressed, echoes bool
	}{
		{"pfeiffer-tc400", false, false, false},
		{"agilent-twistorr", false, false, false},
		{"mks-900", true, false, false},
		{"pfeiffer-tpg26x", true, true, false},
		{save(t, addressed+"a.read = 'A? -> A={value:f}'\nb.read = 'B? -> B={value:f}'"), false, false, false},
		{save(t, addressed+"a.read = 'A? -> {value:f} V'\nb.read = 'B? -> {value:d} V'"), true, false, false},
		{save(t, addressed+"a.read = 'A? -> {value:f}'"), true, false, false},
		{save(t, addressed+"a.read = 'R1 -> R={value:d}'"), true, false, false},
		{save(t, addressed+"a.read = ['A? -> A?', '-> {value:f}']"), false, false, true},
	} {
		got := device(t, c.profile).NewDriver().Traits()
		if got.Anonymous != c.anonymous || got.Unaddressed != c.unaddressed || got.Echoes != c.echoes {
			t.Errorf("%s: got %+v, want %+v", c.profile, got, c)
		}
	}
}

func TestChecksumOfAnyWidthIsBytes(t *testing.T) {
	for _, checksum := range []string{"'CRC-3/GSM'", "'CRC-40/GSM'", "{ width = 53, poly = 3 }", "'CRC-64/XZ'"} {
		device(t, save(t, "protocol = 'template'\npoint.a.read = 'A -> {value:uint8}'\nframe.request = '{body}{checksum}'\nframe.checksum = "+checksum))
	}
}

// A point named like a field of the notation gets its own reply, not another's.
func TestPointsNamedLikeFields(t *testing.T) {
	d := device(t, save(t, lines+`form.default = { read = '{command}? -> {status:d1},{value:f}', quality_from = 'status', quality = { good = 0 } }
[point]
first.command = 'A'
value.command = 'B'
status = { command = 'C', format = 'd' }`))
	if reads := d.NewDriver().Reads(d.Points[len(d.Points)-3:]); len(reads) != 3 {
		t.Errorf("three commands take %d reads", len(reads))
	}
}

// Whatever loads must also run: its examples, and its simulator on any bytes.
func FuzzProfile(f *testing.F) {
	for _, text := range documented(f) {
		f.Add(text, []byte("#01RD\rST?\r"))
	}
	for _, name := range []string{"pfeiffer-tpg26x", "agilent-twistorr"} {
		text, _ := profiles.Source(name)
		f.Add(string(text), []byte("PR1\r\x05\x02\x8000011\x03B3"))
	}
	file := filepath.Join(f.TempDir(), "fuzzed.toml")
	f.Fuzz(func(t *testing.T, text string, input []byte) {
		if strings.Contains(strings.ToLower(text), "extends") {
			return // it would open other files
		}
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		p, _, err := mapping.Parse("bridge.toml", []byte(config(file, "")), southbound.Protocols())
		if err != nil || p.Devices[0].Profile.Protocol != "template" {
			return
		}
		d := p.Devices[0]
		for _, e := range d.Profile.Examples {
			_ = example.Check(file, e, southbound.Protocols())
		}
		instrument, err := templatesim.New(d)
		if err != nil {
			t.Fatal(err)
		}
		driver := d.NewDriver()
		for _, b := range input {
			reply := instrument.Receive(b).Reply
			if skip, size := driver.Split(reply); skip+size > len(reply) {
				t.Fatalf("Split gives %d and %d for %q", skip, size, reply)
			}
		}
	})
}
