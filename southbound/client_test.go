package southbound_test

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/sim"
	"instrument-bridge/internal/sim/linetest"
)

// errand is what the client of TestRandomFaults can ask of an instrument.
type errand struct {
	keys      string   // of the device
	constants []string // points that never change, with like replies and different values
	command   string   // one that is never repeated
	setting   series
	// What to set at the instrument so that it takes the command, or does not.
	permit, forbid []string
	refusal        func(reply []byte) bool
}

func has(text string) func([]byte) bool {
	return func(reply []byte) bool { return strings.Contains(string(reply), text) }
}

func detectorErrand(refusal func([]byte) bool) errand {
	return errand{constants: []string{"error_1", "error_2", "error_3"}, command: "calibrate", setting: series{"setpoint_vacuum", 10e-9, 1e-9},
		permit: []string{"control_location=4", "state=2"}, forbid: []string{"control_location=0"}, refusal: refusal}
}

// The supply never says no to a command: the driver looks at the trigger first.
var supplyErrand = errand{constants: []string{"cw_steps", "ccw_steps", "cw_stop_steps"}, command: "start", setting: series{"current_setpoint", 2, 0.01},
	permit: []string{"trigger=1", "run_state=0"}, forbid: []string{"trigger=0"}, refusal: func([]byte) bool { return false }}

var windowErrand = errand{command: "start", setting: series{"setpoint_delay", 201, 1},
	permit: []string{"running=0"}, forbid: []string{"running=0", "refuse=disabled"},
	refusal: func(reply []byte) bool { return reply[2] == 0x35 }}

// errands are by profile.
var errands = map[string]errand{
	"zqj3000-ld":    detectorErrand(func(reply []byte) bool { return reply[2]&0x80 != 0 }),
	"zqj3000-ascii": detectorErrand(has("E")),
	"shimadzu-tmp": {constants: []string{"record_1_time", "record_2_time", "record_3_time"}, command: "start",
		setting: series{"low_speed_percent", 50, 0.1}, permit: []string{"stop=1"}, forbid: []string{"start=1"}, refusal: has("RV")},
	"at670x-scpi": supplyErrand,
	"at670x-rtu":  supplyErrand,
	"pfeiffer-tc400": {command: "start", setting: series{"standby_speed", 10.5, 1},
		permit: []string{"running=0"}, forbid: []string{"running=0", "refuse=logic"}, refusal: has("_LOGIC")},
	"mks-900": {keys: "unlock = ['zero']", command: "zero", setting: series{"setpoint_1", 201, 1},
		forbid: []string{"refuse=too_high"}, refusal: has("NAK")},
	"inficon-lds3000": {command: "start", setting: series{"setpoint", 10e-9, 1e-9}, permit: []string{"control_location=4", "state=2"},
		forbid: []string{"control_location=0"}, refusal: func(reply []byte) bool { return reply[2]&0x80 != 0 }},
	"pfeiffer-tpg26x":       {command: "clear_error", setting: series{"setpoint_1", 201, 1}, forbid: []string{"refuse=nak"}, refusal: has("\x15")},
	"pfeiffer-asm340":       {command: "start", permit: []string{"in_cycle=0"}, forbid: []string{"in_cycle=0", "refuse=nak"}, refusal: has("\x15")},
	"mettler-sics":          {command: "clear_tare", forbid: []string{"refuse=busy"}, refusal: has(" I")},
	"agilent-twistorr":      windowErrand,
	"agilent-twistorr-74fs": windowErrand,
	"edwards-nxds":          {command: "start", permit: []string{"running=0"}, forbid: []string{"running=0", "refuse=wrong_mode"}, refusal: has(" 5")},
}

// prepare makes settings of the form "name=value" at the instrument.
func prepare(s *linetest.Station, settings []string) {
	for _, text := range settings {
		name, value, _ := strings.Cut(text, "=")
		s.Set("d."+name, value)
	}
}

// arrival is a write as the instrument saw it.
type arrival struct {
	effect  string
	refused bool
	at      time.Time
}

// client writes and reads at random, and checks each verdict.
type client struct {
	*witness
	errand
	random  *rand.Rand
	results map[point.Result]int
	writes  int

	heard    sync.Mutex
	arrivals []arrival
}

func newClient(w *witness, seed uint64, results map[point.Result]int) *client {
	c := &client{witness: w, errand: errands[w.subject.profile], random: rand.New(rand.NewPCG(seed, 0)), results: results}
	w.Rig.Observe(func(device string, out sim.Output) {
		c.heard.Lock()
		defer c.heard.Unlock()
		// Taking control is a step of the pump's start.
		if out.Effect != "" && out.Effect != "online" {
			c.arrivals = append(c.arrivals, arrival{device + "." + out.Effect, c.refusal(out.Reply), time.Now()})
		}
	})
	return c
}

// visit does a few things with no pause between them, so that each meets what
// the one before has left on the line.
func (c *client) visit() {
	kind := c.random.IntN(4)
	for left := c.random.IntN(4); left >= 0; left-- {
		if c.random.IntN(3) == 0 {
			kind = c.random.IntN(4)
		}
		switch {
		case kind == 0 && c.constants != nil:
			c.Read("d." + c.constants[c.random.IntN(len(c.constants))])
		case kind == 0 || c.command == "":
			c.Read("d." + c.subject.readings[c.random.IntN(len(c.subject.readings))].name)
		case kind == 1 && c.setting.name != "":
			c.writes++
			c.write(c.setting.name, point.OfFloat(c.setting.value(c.writes)), left == 0)
		default:
			prepare(c.Station, [][]string{c.permit, c.forbid}[c.random.IntN(2)])
			c.write(c.command, point.OfBool(true), left == 0)
		}
	}
	time.Sleep(time.Duration(c.random.IntN(500)) * time.Millisecond)
}

func (c *client) write(name string, value point.Value, last bool) {
	name = "d." + name
	asked, cycles := time.Now(), c.Bus("l").Struck(sim.PowerCycle)
	outcome := c.Write(name, value)
	c.results[outcome.Result]++
	held := c.Get(name)
	if outcome.Result != point.Done && outcome.Result != point.Refused {
		// Long enough for whatever was held back to show up.
		time.Sleep(time.Duration(500+c.random.IntN(3000)) * time.Millisecond)
	} else if last {
		time.Sleep(300 * time.Millisecond)
	}
	c.heard.Lock()
	got := c.arrivals
	c.arrivals = nil
	c.heard.Unlock()

	problem := c.judge(name, value, asked, outcome, got)
	if problem == "" && outcome.Result == point.Done && name != "d."+c.command && held.Quality == point.Good &&
		!near(held.Value.Float(), value.Float()) && c.Bus("l").Struck(sim.PowerCycle) == cycles {
		problem = fmt.Sprintf("was confirmed, but reads %v", held.Value)
	}
	if problem != "" {
		c.t.Errorf("at %v, %s = %v %s: %+v, %v", asked.Sub(c.start), name, value, problem, outcome, got)
	}
}

// judge says what is wrong with a write's outcome, given what arrived.
func (c *client) judge(name string, value point.Value, asked time.Time, outcome image.Outcome, got []arrival) string {
	const writeTimeout = 1500 * time.Millisecond
	done := outcome.Result == point.Done
	switch {
	case len(got) > 1:
		return "was doubled"
	case len(got) == 0 && done && !outcome.Unchanged:
		return "was confirmed, but never arrived"
	case len(got) == 0:
		return ""
	}
	a := got[0]
	arrivedAs, text, isSetting := strings.Cut(a.effect, "=")
	number, _ := strconv.ParseFloat(text, 64)
	// The echo fault starts the supply's handshake, in which it obeys a line that breaks off.
	cutShort := c.subject.profile == "at670x-scpi" && outcome.Result == point.Unanswered && strings.HasPrefix(value.String(), text)
	switch {
	case arrivedAs != name || isSetting && !near(number, value.Float()) && !cutShort:
		return "arrived as something else"
	case a.at.Sub(asked) > writeTimeout+c.slack+10*time.Millisecond:
		return fmt.Sprintf("arrived after %v", a.at.Sub(asked))
	case a.refused && done:
		return "was refused, but reported as done"
	case !a.refused && !outcome.Spent:
		return "was carried out, but reported as not"
	}
	return ""
}
