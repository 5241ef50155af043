package template_test

import (
	"errors"
	"testing"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/wire"
	"instrument-bridge/internal/model/wire/wiretest"
)

type script = []wiretest.Exchange

func step(request, reply string) wiretest.Exchange {
	return wiretest.Exchange{Request: request, Reply: reply}
}

func TestReads(t *testing.T) {
	const request = "@253PR1?;FF"
	for _, c := range []struct {
		reply string
		want  error
	}{
		{"@253ACK9.00E+2;FF", nil},
		{"\xFF@001ACK1.00E+0;FF@253ACK9.00E+2;FF", nil}, // noise and a neighbour go first
		{"@253ACKMKS;FF@253ACK9.00E+2;FF", nil},         // a late answer to another question
		{"@001ACK9.00E+2;FF", wire.ErrTimeout},
		{"@253ACK9.00E+2;F", wire.ErrTimeout},
		{"@253ACK900E+2;FF", wire.ErrUnreadable},
		{"@253ACK;FF", wire.ErrUnreadable},
		{"@253AC9.00E+2;FF", wire.ErrUnreadable},
	} {
		d := device(t, "mks-900")
		driver := d.NewDriver()
		play := wiretest.Play(t, driver, step(request, c.reply))
		err := driver.Reads([]*point.Point{d.Point("pressure")})[0].Do(play)
		if v := play.Values["pressure"]; !errors.Is(err, c.want) || (err == nil) != (v.Float() == 900) {
			t.Errorf("%q gives %s and %v, want %v", c.reply, v, err, c.want)
		}
	}
}

func TestValuesStayInTheirField(t *testing.T) {
	d := device(t, save(t, `protocol = 'template'
frame.request = '{body}END'
identify = 'ID -> X'
[point]
tag   = { access = 'w', write = ['UNLOCK -> OK', 'TAG {value:s} -> OK'] }
path  = { access = 'w', write = 'PATH={value:s} -> OK', allow = '/' }
level = { access = 'w', write = ['UNLOCK -> OK', 'L{value:d2} -> OK'] }
raw   = { access = 'w', write = 'R{value:uint24} -> OK' }`))
	text := point.OfText
	for name, values := range map[string][]point.Value{
		"tag":   {text("a;RESET"), text("a RESET"), text("aENDRESET"), text("a,b"), text("a/b"), text("?"), text(""), text("ä"), text("a\rRESET")},
		"path":  {text("a=b"), text("a/END")},
		"level": {point.OfInt(100), point.OfInt(-1)},
		"raw":   {point.OfInt(0x454E44)},
	} {
		for _, v := range values {
			driver := d.NewDriver()
			// The playback has no script, so it fails the test if anything is sent.
			if err := driver.Write(wiretest.Play(t, driver), d.Point(name), v); !errors.Is(err, wire.ErrValue) {
				t.Errorf("%s = %q gives %v", name, v, err)
			}
		}
	}
	driver := d.NewDriver()
	if err := driver.Write(wiretest.Play(t, driver, step("PATH=a/b c-1.5END", "OKEND")), d.Point("path"), text("a/b c-1.5")); err != nil {
		t.Error(err)
	}
}

// A write that may have been carried out must never look as if it was not.
func TestVerdictsOfWrites(t *testing.T) {
	d := device(t, save(t, lines+`identify = 'ID -> X'
error.checksum = { reply = 'CRC', kind = 'garbled' }
error.other = { reply = '{code:d}' }
[point]
saved   = { access = 'w', write = ['UNLOCK -> OK', 'S{value:d} -> OK', 'SAVE -> OK'] }
silent  = { access = 'w', write = 'Q{value:d}' }
checked = { access = 'w', write = ['C{value:d}', 'ERR? -> 0'] }
woken   = { access = 'w', write = ['WAKE', 'W{value:d} -> OK'] }
empty   = { access = 'w', write = 'M{value:d} -> <>' }
echoed  = { access = 'w', write = 'E{value:d} -> ={value:d}' }`))
	unlock, set, identify := step("UNLOCK\r", "OK\r"), step("S5\r", "OK\r"), step("ID\r", "X\r")
	for _, c := range []struct {
		point    string
		script   script
		commands int
		want     string
	}{
		{"saved", script{unlock, set, step("SAVE\r", "OK\r")}, 2, "done"},
		{"saved", script{step("UNLOCK\r", "3\r")}, 0, "refused"},
		{"saved", script{unlock, step("S5\r", "3\r")}, 1, "refused"},
		{"saved", script{unlock, step("S5\r", "CRC\r")}, 1, "garbled"},
		{"saved", script{unlock, step("S5\r", "")}, 1, "unknown"},
		{"saved", script{unlock, set, step("SAVE\r", "3\r")}, 2, "acted"},
		{"saved", script{unlock, set, step("SAVE\r", "CRC\r")}, 2, "unknown"},
		{"silent", script{step("Q5\r", ""), identify}, 1, "done"},
		{"silent", script{step("Q5\r", "3\r")}, 1, "refused"},
		{"silent", script{step("Q5\r", "WHAT\r")}, 1, "unknown"},
		{"silent", script{step("Q5\r", ""), step("ID\r", ""), step("ID\r", "")}, 1, "unknown"},
		{"silent", script{step("Q5\r", ""), step("ID\r", "3\r")}, 1, "unknown"},
		{"checked", script{step("C5\r", ""), step("ERR?\r", "0\r")}, 2, "done"},
		{"checked", script{step("C5\r", ""), step("ERR?\r", "3\r"), identify}, 2, "acted"},
		{"woken", script{step("WAKE\r", ""), step("W5\r", "3\rOK\r")}, 1, "unknown"},
		{"checked", script{step("C5\r", ""), step("ERR?\r", "3\r"), step("ID\r", "")}, 2, "unknown"},
		{"empty", script{step("M5\r", "\r")}, 1, "done"},
		{"echoed", script{step("E5\r", "=+05\r")}, 1, "done"},
		{"echoed", script{step("E5\r", "=4\r")}, 1, "acted"},
	} {
		driver := d.NewDriver()
		play := wiretest.Play(t, driver, c.script...)
		err := driver.Write(play, d.Point(c.point), point.OfInt(5))
		got := "unknown"
		switch refusal, refused := errors.AsType[*wire.Refusal](err); {
		case err == nil:
			got = "done"
		case refused && refusal.Acted:
			got = "acted"
		case refused:
			got = "refused"
		case errors.Is(err, wire.ErrGarbled):
			got = "garbled"
		}
		if got != c.want || play.Commands != c.commands {
			t.Errorf("%q is %s (%v) after %d commands, want %s after %d", c.script, got, err, play.Commands, c.want, c.commands)
		}
	}
}

// patient notes the silence that a driver waits for.
type patient struct {
	*wiretest.Playback
	quiet time.Duration
}

func (p *patient) Quiet(d time.Duration) (bool, error) {
	p.quiet = d
	return p.Playback.Quiet(d)
}

func TestSyncAfterALostReply(t *testing.T) {
	for _, c := range []struct {
		name, keys string
		sync       wiretest.Exchange
		quiet      time.Duration
		fails      bool
	}{
		{"the identity is unmistakable", "identify = 'ID -> X'\npoint.a.read = 'A -> {value:f}'", step("ID\r", "1.5\rX\r"), 0, false},
		{"the late reply is no identity", "identify = 'ID -> X'\npoint.a.read = 'A -> {value:f}'", step("ID\r", "1.5\r"), 0, true},
		{"free text could be the identity", "identify = 'ID -> X'\npoint.a.read = 'A -> {value:s}'", step("ID\r", "X\r"), 3 * time.Second, false},
		{"another read will do", "point.a.read = 'A -> A{value:f}'\npoint.b.read = 'B -> B{value:f}'", step("B\r", "A1\rB2\r"), 0, false},
		{"all replies are alike", "point.a.read = 'A -> {value:f}'\npoint.b.read = 'B -> {value:f}'", step("A\r", "1\r1\r"), 3 * time.Second, false},
		{"an error could be the late one", "error.e.reply = 'E'\npoint.a.read = 'A -> A{value:f}'\npoint.b.read = 'B -> B{value:f}'", step("B\r", "E\r"), time.Second, false},
	} {
		d := device(t, save(t, "protocol = 'template'\nframe = { request = '{body}<CR>' }\n"+c.keys))
		driver := d.NewDriver()
		first := step("A\r", "A1\r")
		if d.Point("b") == nil {
			first = step("ID\r", "X\r")
		} else if c.sync.Request == "A\r" {
			first.Reply = "1\r"
		}
		if err := driver.Connect(wiretest.Play(t, driver, first)); err != nil {
			t.Fatalf("%s: %v", c.name, err)
		}
		script := []wiretest.Exchange{step("A\r", ""), c.sync}
		if c.quiet > 0 { // it asks twice before it relies on a silence
			script = append(script, c.sync)
		}
		play := &patient{Playback: wiretest.Play(t, driver, script...)}
		if err := driver.Reads([]*point.Point{d.Point("a")})[0].Do(play); !errors.Is(err, wire.ErrTimeout) {
			t.Fatalf("%s: %v", c.name, err)
		}
		if err := driver.Sync(play); (err != nil) != c.fails || play.quiet != c.quiet || len(play.Values) > 0 {
			t.Errorf("%s: Sync gives %v, waits %v, and sets %v", c.name, err, play.quiet, play.Values)
		}
	}
}
