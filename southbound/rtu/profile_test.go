package rtu_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/wire"
	"instrument-bridge/internal/model/wire/wiretest"
	"instrument-bridge/internal/sim"
	"instrument-bridge/internal/sim/linetest"
	"instrument-bridge/mapping"
	"instrument-bridge/southbound"
)

// own is the configuration of a device "m" with a profile of the user's.
func own(t testing.TB, profile string) string {
	path := filepath.Join(t.TempDir(), "own.toml")
	if err := os.WriteFile(path, []byte("protocol = \"modbus-rtu\"\n"+profile), 0o600); err != nil {
		t.Fatal(err)
	}
	return device("m", path)
}

// overTCP is the nth exchange of a driver with Modbus TCP framing, from its PDUs.
func overTCP(n int, request, reply string) wiretest.Exchange {
	frame := func(pdu string) string {
		pdu = wiretest.Hex(pdu)
		return string([]byte{0, byte(n), 0, 0, 0, byte(1 + len(pdu)), 1}) + pdu
	}
	return wiretest.Exchange{Request: frame(request), Reply: frame(reply)}
}

const tcp = "framing = \"tcp\"\n"

func TestReading(t *testing.T) {
	for _, row := range []struct{ keys, request, reply, want string }{
		{`holding = 107, type = "int16", count = 3`, "03 006B 0003", "03 06 022B FFFF 0064", "555,-1,100"},
		{`input = 8, type = "uint16"`, "04 0008 0001", "04 02 000A", "10"},
		{`coil = 19, type = "bool", count = 10`, "01 0013 000A", "01 02 CD 01", "1,0,1,1,0,0,1,1,1,0"},
		{`discrete = 196, type = "bool"`, "02 00C4 0001", "02 01 01", "1"},
		{`holding = 0, type = "float32"`, "03 0000 0002", "03 04 4048 F5C3", "3.14"},
		{`holding = 0, type = "float32", word_order = "CDAB"`, "03 0000 0002", "03 04 F5C3 4048", "3.14"},
		{`holding = 0, type = "float32", word_order = "BADC"`, "03 0000 0002", "03 04 4840 C3F5", "3.14"},
		{`holding = 0, type = "uint32", word_order = "DCBA"`, "03 0000 0002", "03 04 7856 3412", "305419896"},
		{`holding = 0, type = "int64"`, "03 0000 0004", "03 08 8000 0000 0000 0001", "-9223372036854775807"},
		{`holding = 0, type = "float64"`, "03 0000 0004", "03 08 4004 0000 0000 0000", "2.5"},
		{`holding = 0, type = "string", length = 5`, "03 0000 0003", "03 06 4142 4320 0000", "ABC"},
		{`holding = 0, type = "float32", raw = "int16", scale = 10, offset = 100`, "03 0000 0001", "03 02 FFF1", "-11.5"},
		{`holding = 0, type = "bool"`, "03 0000 0001", "03 02 FF00", "1"},
		{`holding = 0, type = "bool", bit = 9`, "03 0000 0001", "03 02 FDFF", "0"},
		{`holding = 0, type = "uint16", bits = [14, 17], raw = "uint32"`, "03 0000 0002", "03 04 FFFE 7FFF", "9"},
		{`holding = 0, type = "float32"`, "03 0000 0002", "03 04 7FC0 0000", "refused or unreadable"},
		{`holding = 0, type = "uint16", raw = "int16"`, "03 0000 0001", "03 02 FFFF", "refused or unreadable"},
		{`holding = 0, type = "int16", special = { -32768 = "sensor_failure" }`, "03 0000 0001", "03 02 8000", "sensor failure"},
		{`holding = 0, type = "float32", special = { -9999 = "sensor_failure" }`, "03 0000 0002", "03 04 C61C 3C00", "sensor failure"},
		{`holding = 0, type = "float32", special = { 0xC61C3C00 = "sensor_failure" }`, "03 0000 0002", "03 04 C61C 3C00", "sensor failure"},
		{`holding = 0, type = "float32", special = { sensor_failure = -999.9 }`, "03 0000 0002", "03 04 C479 F99A", "sensor failure"},
		{`holding = 0, type = "int16", special = { "0x8000..0x8010" = "sensor_failure" }`, "03 0000 0001", "03 02 8003", "sensor failure"},
		{`holding = 0, type = "float32", raw = "uint16", logarithmic = true, scale = 4000, offset = 50000`, "03 0000 0001", "03 02 F230", "1000"},
		{`holding = 0, type = "float32", raw = "uint16", lookup = { 1 = 0.5, 2 = 20 }`, "03 0000 0001", "03 02 0002", "20"},
		{`holding = 0, type = "int16", max = 850, special = { 0x7FFF = "over_range" }`, "03 0000 0001", "03 02 7FFF", "850over range"},
	} {
		d := linetest.Parse(t, own(t, tcp+"point.a = { "+row.keys+" }")).Devices[0]
		driver := d.NewDriver()
		c := wiretest.Play(t, driver, overTCP(1, row.request, row.reply))
		err := driver.Reads(points(d, "a"))[0].Do(c)
		if got := c.Values["a"].String() + strings.TrimPrefix(c.Qualities["a"].String(), "good"); err != nil || got != row.want {
			t.Errorf("%s: got %s, %v; want %s", row.keys, got, err, row.want)
		}
	}
}

func TestWriting(t *testing.T) {
	for _, row := range []struct {
		root, keys, value string
		pdus              []string // requests and replies by turns
	}{
		{"", `holding = 1, type = "uint16"`, "3", []string{"06 0001 0003", "06 0001 0003"}},
		{"write_function = 16", `holding = 1, type = "uint16"`, "3", []string{"10 0001 0001 02 0003", "10 0001 0001"}},
		{"", `holding = 1, type = "uint16", count = 2`, "10,258", []string{"10 0001 0002 04 000A 0102", "10 0001 0002"}},
		{`word_order = "CDAB"`, `holding = 1, type = "float32"`, "3.14", []string{"10 0001 0002 04 F5C3 4048", "10 0001 0002"}},
		{"", `holding = 1, type = "float32", raw = "int16", scale = 10`, "-1.5", []string{"06 0001 FFF1", "06 0001 FFF1"}},
		{"", `coil = 172, type = "bool"`, "1", []string{"05 00AC FF00", "05 00AC FF00"}},
		{"write_function = [15, 16]", `coil = 172, type = "bool"`, "1", []string{"0F 00AC 0001 01 01", "0F 00AC 0001"}},
		{"", `coil = 19, type = "bool", count = 10`, "1,0,1,1,0,0,1,1,1,0", []string{"0F 0013 000A 02 CD01", "0F 0013 000A"}},
		{"", `holding = 1, type = "float32", raw = "uint16", logarithmic = true, scale = 4000, offset = 50000`, "1000", []string{"06 0001 F230", "06 0001 F230"}},
		{"", `holding = 1, type = "float32", raw = "uint16", logarithmic = true`, "0", nil},
		{"", `holding = 1, type = "float32", raw = "uint16", lookup = { 1 = 0.5, 2 = 20 }`, "3", nil},
		{"", `holding = 4, type = "uint16", bits = [4, 7]`, "2", []string{"03 0004 0001", "03 02 ABCD", "06 0004 AB2D", "06 0004 AB2D"}},
		{"", `holding = 4, type = "bool", bit = 1, write_function = 22`, "1", []string{"16 0004 FFFD 0002", "16 0004 FFFD 0002"}},
		{"", `holding = 1, type = "float32", raw = "int16", scale = 10`, "4000", nil},
		{"", `holding = 4, type = "uint16", bits = [4, 7]`, "16", nil},
	} {
		d := linetest.Parse(t, own(t, tcp+row.root+"\npoint.a = { access = \"rw\", "+row.keys+" }")).Devices[0]
		var script []wiretest.Exchange
		for pair := range slices.Chunk(row.pdus, 2) {
			script = append(script, overTCP(len(script)+1, pair[0], pair[1]))
		}
		driver := d.NewDriver()
		v, _ := d.Point("a").Parse(row.value)
		if err := driver.Write(wiretest.Play(t, driver, script...), d.Point("a"), v); (err != nil) != (script == nil) || err != nil && !errors.Is(err, wire.ErrValue) {
			t.Errorf("%s = %s: %v", row.keys, row.value, err)
		}
	}
}

func TestOnlyAWritesOwnFailureUsesItUp(t *testing.T) {
	d := linetest.Parse(t, own(t, tcp+`point.ready = { holding = 0, type = "bool" }
point.fire = { holding = 0, bit = 1, access = "command" }`)).Devices[0]
	for acted, script := range map[bool][]wiretest.Exchange{
		false: {overTCP(1, "03 0000 0001", "83 04")},
		true:  {overTCP(1, "03 0000 0001", "03 02 0001"), overTCP(2, "06 0000 0003", "86 04")},
	} {
		driver := d.NewDriver()
		err := driver.Write(wiretest.Play(t, driver, script...), d.Point("fire"), point.OfBool(true))
		if refusal, ok := errors.AsType[*wire.Refusal](err); !ok || refusal.Acted != acted {
			t.Errorf("after %d requests: got %#v, want Acted to be %t", len(script), err, acted)
		}
	}
}

const scattered = `
[point]
a = { holding = 0, type = "uint16" }
b = { holding = 1, type = "float32" }
c = { holding = 3, type = "bool", bit = 0 }
d = { holding = 3, type = "bool", bit = 1 }
e = { holding = 6, type = "uint16" }
f = { holding = 7, type = "uint16", merge = false }
g = { holding = 8, type = "uint16" }
h = { holding = 9, type = "uint16", side_effect = true }
i = { holding = 10, type = "uint16" }
j = { input = 11, type = "uint16" }
`

func TestMerging(t *testing.T) {
	for keys, want := range map[string]string{
		"":                  "abcd e f g i j",
		"max_gap = 2":       "abcde f g i j",
		"max_registers = 2": "a b cd e f g i j",
		"merge = false":     "a b cd e f g i j",
	} {
		d := linetest.Parse(t, own(t, scattered)+keys).Devices[0]
		got := ""
		for _, read := range d.NewDriver().Reads(points(d, strings.Split("jigfecdba", "")...)) {
			for _, p := range read.Points {
				got += p.Name
			}
			got += " "
		}
		if got != want+" " {
			t.Errorf("%s: got %s, want %s", keys, got, want)
		}
	}
}

func TestAddressesOfTheMap(t *testing.T) {
	d := linetest.Parse(t, own(t, tcp+scattered)+"instrument_word_order = \"CDAB\"\n"+`map.x = { command = "input 0x20 float32", holding = 0 }`).Devices[0]
	driver := d.NewDriver()
	c := wiretest.Play(t, driver, overTCP(1, "04 0020 0002", "04 04 0000 4020"), overTCP(2, "01 0005 0001", "01 01 01"))
	unbound, _ := d.Profile.Dialect.Resolve("coil:5")
	for _, read := range driver.Reads([]*point.Point{d.Point("x"), unbound}) {
		if err := read.Do(c); err != nil {
			t.Error(err)
		}
	}
	if c.Values["x"].Float() != 2.5 || !c.Values[""].Bool() || d.Point("x").MayWrite() {
		t.Errorf("got %v", c.Values)
	}
	for _, command := range []string{"8 uint32", "9 int16", "65535 float32", "70000", "coil 1 uint16", "1 string", "1 word", "-1"} {
		if p, err := d.Profile.Dialect.Resolve(command); err == nil {
			t.Errorf("%s became %+v", command, p)
		}
	}
}

// Nothing says that reading it changes nothing.
func TestAnAddressOutsideTheProfileIsReadOnlyWhenAskedFor(t *testing.T) {
	d := linetest.Parse(t, own(t, `point.a = { holding = 0x1000, type = "float32" }`)).Devices[0]
	driver, answered := d.NewDriver(), step(readVoltage, voltageReply)
	c := wiretest.Play(t, driver, answered, step("01 04 00 00 00 01 31 CA", "01 04 02 00 EB F9 7F"), step(readVoltage, ""), answered, answered)
	unbound, _ := d.Profile.Dialect.Resolve("input 0")
	read := func(p *point.Point) error { return driver.Reads([]*point.Point{p})[0].Do(c) }
	if driver.Connect(c) != nil || read(unbound) != nil || read(d.Point("a")) == nil || driver.Sync(c) != nil {
		t.Error("the exchanges did not end as scripted")
	}
}

func TestMissingRegisterCostsOnlyItself(t *testing.T) {
	text := own(t, registers(8))
	synctest.Test(t, func(t *testing.T) {
		s := linetest.Start(t, text, func(s *linetest.Station) {
			s.Set("m.r0", "absent")
			s.Set("m.r5", "absent")
		})
		time.Sleep(10 * time.Second)
		before := len(s.Requests("m"))
		time.Sleep(30 * time.Second)
		for i := range 8 {
			if got := s.Get(fmt.Sprint("m.r", i)); (got.Quality == point.Unreadable) != (i%5 == 0) || i%5 != 0 && got.Value.Int() != int64(i+1) {
				t.Errorf("r%d is %v", i, got)
			}
		}
		for _, request := range s.Requests("m")[before:] {
			if from, n := binary.BigEndian.Uint16(request[2:]), binary.BigEndian.Uint16(request[4:]); from <= 5 && from+n > 5 {
				t.Fatalf("the missing register is still asked for: % X", request)
			}
		}
		s.Set("m.r5", "55")
		s.Until(func() bool { return s.Get("m.r5").Value.Int() == 55 })
	})
}

// registers is a profile of n fast registers in a row, and one of another shape.
func registers(n int) string {
	text := "timeout = \"300ms\"\npoint.wide = { input = 0, type = \"uint32\" }\n"
	for i := range n {
		text = strings.Replace(text, "point.wide", fmt.Sprintf("point.r%d = { holding = %[1]d, type = \"uint16\", poll = \"fast\" }\npoint.wide", i), 1)
	}
	return text
}

func TestFaultsNeverMixUpRegisters(t *testing.T) {
	for _, framing := range []string{"", tcp} {
		text := own(t, registers(4)) + framing + "merge = false\npoll = \"200ms\""
		synctest.Test(t, func(t *testing.T) {
			s := linetest.Start(t, text)
			time.Sleep(time.Second)
			bus := s.Bus("m")
			for _, delay := range []time.Duration{310, 640, 2500} {
				bus.Inject(sim.Fault{Kind: sim.Late, Chance: 0.02, Duration: delay * time.Millisecond})
			}
			kinds := []sim.Kind{sim.LostReply, sim.Doubled, sim.Split, sim.OtherStation}
			if framing == "" { // Modbus TCP has no checksum, and leaves these to TCP
				kinds = append(kinds, sim.Truncated, sim.NoiseBefore, sim.NoiseInside, sim.NoiseAfter, sim.ChangedByte)
			}
			for _, kind := range kinds {
				bus.Inject(sim.Fault{Kind: kind, Chance: 0.01})
			}
			good := 0
			for range 4000 {
				time.Sleep(30 * time.Millisecond)
				for i := range 4 {
					if got := s.Get(fmt.Sprint("m.r", i)); got.Quality == point.Good && got.Value.Int() != int64(i+1) {
						t.Fatalf("%sr%d reads %s", framing, i, got.Value)
					} else if got.Quality == point.Good {
						good++
					}
				}
			}
			if good < 4000 || bus.Struck(sim.Late) < 20 {
				t.Errorf("%s%d good samples, %d late replies", framing, good, bus.Struck(sim.Late))
			}
		})
	}
}

func TestSimulatorFollowsTheProfile(t *testing.T) {
	text := own(t, `
identity = { kind = 0x51 }
[point]
kind    = { input = 0, type = "uint16", poll = "once" }
celsius = { input = 1, type = "float32", raw = "int16", scale = 10, poll = "fast", special = { 0x7FFF = "sensor_failure" } }
enable  = { holding = 0, type = "bool", bit = 0, access = "rw" }
speed   = { holding = 0, type = "uint16", bits = [1, 3], access = "rw" }
name    = { holding = 1, type = "string", length = 6, access = "rw" }
valve   = { coil = 0, type = "bool", access = "rw" }
shut    = { holding = 9, access = "command", value = 7, expect = { valve = false } }
purge   = { holding = 9, access = "command", value = 8, requires = { enable = true } }
`)
	synctest.Test(t, func(t *testing.T) {
		s := linetest.Start(t, text)
		s.Set("m.celsius", "sensor_failure")
		s.Until(func() bool { return s.Get("m.celsius").Quality == point.SensorFailure })
		if out := s.Write("m.purge", point.OfInt(1)); out.Result != point.Refused {
			t.Errorf("purge: %+v", out)
		}
		want := []string{"m.speed=5", "m.enable=1", "m.name=pump", "m.valve=1", "m.purge", "m.shut"}
		for _, effect := range want {
			name, value, _ := strings.Cut(effect+"=1", "=")
			v, _ := s.Cell(name).Point().Parse(strings.TrimSuffix(value, "=1"))
			if out := s.Write(name, v); out.Result != point.Done {
				t.Errorf("%s: %+v", name, out)
			}
		}
		if got := s.Effects(); !slices.Equal(got, want) || s.Read("m.speed").Value.Int() != 5 || s.Get("m.valve").Value.Bool() {
			t.Errorf("got %v, speed %v and valve %v", got, s.Get("m.speed"), s.Get("m.valve"))
		}
	})
	synctest.Test(t, func(t *testing.T) {
		s := linetest.Start(t, text, func(s *linetest.Station) { s.Set("m.kind", "2") })
		time.Sleep(10 * time.Second)
		if s.Get("m.celsius").Quality.HasValue() || !strings.Contains(s.Log(), "not the profile's instrument") {
			t.Error("another kind of instrument was accepted")
		}
	})
}

func TestMistakes(t *testing.T) {
	const sound = "\npoint.z = { input = 99, type = \"uint16\" }"
	for profile, want := range map[string]string{
		`point.a = { type = "uint16" }`:                                                 "needs one of holding",
		`point.a = { holding = 1, input = 1, type = "uint16" }`:                         "needs one of holding",
		`point.a = { holding = 65535, type = "float32" }`:                               "beyond address 65535",
		`point.a = { input = 1, type = "uint16", access = "rw" }`:                       "cannot be written",
		`point.a = { coil = 1, type = "uint16" }`:                                       "is a bit",
		`point.a = { holding = 1, type = "string" }`:                                    "give it a length",
		`point.a = { holding = 1, type = "bool", bit = 16 }`:                            "uint32",
		`point.a = { holding = 1, type = "uint16", scale = 0 }`:                         "scale of 0",
		`point.a = { holding = 1, type = "uint16", count = 126 }`:                       "split it",
		`point.a = { holding = 1, type = "int32", access = "w", write_function = 6 }`:   "write_function = 16",
		`point.a = { holding = 1, type = "int16", access = "w", write_function = 5 }`:   "functions [6 16]",
		`point.a = { holding = 1, access = "command", value = 70000 }`:                  "raw type that holds it",
		`point.a = { holding = 1, type = "int16", special = { 1 = "over_range" } }`:     "a min and a max",
		`point.a = { input = 98, type = "int32", side_effect = true }`:                  "has that side effect too",
		`point.a = { holding = 1, access = "command", raw = "string" }`:                 "text and number",
		`point.a = { holding = 1, type = "int16", special = { 70000 = "unreadable" } }`: "never holds",
		`point.a = { holding = 1, type = "bool", words = ["OFF", "ON"] }`:               "has no words",
		`write_function = 7`: "6 or 16",
	} {
		if _, _, err := mapping.Parse("b.toml", []byte(own(t, profile+sound)), southbound.Protocols()); err == nil || !strings.Contains(err.Error(), want) ||
			!strings.Contains(err.Error(), "own.toml:2") && !strings.Contains(err.Error(), "own.toml:3") {
			t.Errorf("%s: got %v, want %q", profile, err, want)
		}
	}
}

// FuzzProfile also runs whatever loads, so that no accepted profile can panic the driver.
func FuzzProfile(f *testing.F) {
	f.Add(`holding = 1, type = "uint16", bits = [4, 7], access = "rw"`, "input 3 float32")
	f.Add(`coil = 1, type = "bool", count = 9, access = "rw"`, "0x10")
	f.Add(`input = 1, type = "float32", raw = "int64", special = { -1 = "unreadable" }`, "coil:2")
	f.Fuzz(func(t *testing.T, keys, command string) {
		p, _, err := mapping.Parse("b.toml", []byte(own(t, "point.a = { "+keys+" }")), southbound.Protocols())
		if err != nil {
			return
		}
		if made, err := p.Devices[0].Profile.Dialect.Resolve(command); err == nil && made.Name == "" && made.MayWrite() {
			t.Errorf("%q became writable", command)
		}
		synctest.Test(t, func(t *testing.T) {
			s := linetest.StartPlan(t, p)
			if got := s.Read("m.a"); got.Quality == point.Good && got.Value.IsNone() {
				t.Error("a good sample has no value")
			} else {
				s.Write("m.a", got.Value)
			}
		})
	})
}
