package mapping

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/southbound"
)

// meaningOf tells what a profile makes a point, or an alarm, depend on.
func meaningOf(p *plan.Profile, name string) string {
	for _, a := range p.Alarms {
		if "alarm."+a.Name == name {
			return fmt.Sprint(a.Is)
		}
	}
	for _, pt := range p.Points {
		if pt.Name != name {
			continue
		}
		said := []string{pt.Command}
		for _, c := range slices.Concat(pt.ValidWhen, pt.Expect, pt.UndoneWhen) {
			said = append(said, fmt.Sprint(c.Point.Name, c.Values))
		}
		if pt.QualityFrom != "" {
			said = append(said, fmt.Sprint(pt.Qualities.ByNumber))
		}
		return strings.Join(said, " ") + "."
	}
	return "left out"
}

// The released profiles had none of the keys that are asked for here, so their users could not think of them.
func TestWhatIsInheritedFollowsAUsersChanges(t *testing.T) {
	const (
		mksG = "enum.status.3 = 'ion'\npoint.status.words.3 = 'G'"
		swap = "enum.state = { 2 = 'measuring', 5 = 'standby' }"
	)
	for _, c := range []struct{ base, changes, name, want, warning string }{
		{"zqj3000-ld", "point.state.enum = { 0 = 'a', 1 = 'b' }", "measured_leak_rate", "state[5] ", ""},
		{"zqj3000-ld", "enum.state.5 = 'testing'", "measured_leak_rate", "state[5] ", ""},
		{"zqj3000-ld", swap, "measured_leak_rate", "state[2] ", ""},
		{"zqj3000-ascii", swap, "setpoint_exceeded", "state[2].", ""},
		{"zqj3000-ld", "enum.state.5 = 'standby'", "measured_leak_rate", "state[] ", "never holds"},
		{"zqj3000-ld", "point.emission_on = false", "measured_leak_rate", "left out", "makes of emission_on"},
		{"zqj3000-ld", "point.emission_on = { side_effect = true, poll = 'request' }", "measured_leak_rate", "left out", "makes of emission_on"},
		{"zqj3000-ld", "point.error.type = 'uint16'", "measured_leak_rate", "error[0] ", ""},
		{"zqj3000-ld", "point.zero.access = 'r'", "zero", "6.", ""},
		{"zqj3000-ld", "point.zero = false\nblock.zero = false", "zero_on", "left out", "zero_on: no point gives"},
		{"zqj3000-ascii", "point.setpoint = false", "setpoint_exceeded", "left out", "above names a threshold"},
		{"at670x-scpi", "point.page = { enum = { 0 = 'a', 1 = 'b' }, words = ['SETUP', 'MEAS', 'SYST', 'SINF', 'FILE', 'LAN'] }", "voltage", "page[1]", ""},
		{"at670x-rtu", "point.comparator.enum = { 0 = 'off', 1 = 'ok', 2 = 'high', 3 = 'low' }", "alarm.current_high", "[2]", ""},
		{"mks-900", mksG, "pressure_combined", "2:sensor failure 3:good 4:good", ""},
		{"mks-900", mksG, "alarm.sensor", "[1 2 6]", ""},
		{"mks-900", "enum.status = { 3 = 'ion', 4 = 'broken' }\npoint.status.words = { 3 = 'G', 4 = 'C' }", "pressure_combined", "3:good 4:sensor failure", ""},
		{"pfeiffer-tc400", "point.pump_too_hot = { side_effect = true, poll = 'request' }", "alarm.pump_too_hot", "left out", "alarm.pump_too_hot is left out"},
		{"pfeiffer-tc400", "point.running = false\nblock.running = false\npoint.start.affects = []\npoint.stop.affects = []", "start", "010.", "taken out"},
		{"pfeiffer-tc400", "point.start.command = '023'", "start", "023.", "makes of start"},
		{"pfeiffer-tc400", "point.stop.command = '023'\npoint.running.command = '023'", "stop", "023 running[0] ", ""},
		{"agilent-twistorr", "point.rotor_speed = { command = '226', form = 'measured', unit = 'rpm' }", "rotor_speed", "226.", ""},
		{"agilent-twistorr", "point.speed = false\nblock.speed = false", "rotor_speed", "left out", "makes of speed"},
	} {
		t.Run(c.base+" "+c.changes, func(t *testing.T) {
			dir := t.TempDir()
			write(t, filepath.Join(dir, "p.toml"), "extends = '"+c.base+"'\n"+c.changes)
			file := write(t, filepath.Join(dir, "bridge.toml"), "[line.a]\nport = '/dev/absent'\n[device.d]\nprofile = 'p.toml'\nline = 'a'\n")
			p, warnings, err := Load(file, southbound.Protocols())
			if err != nil {
				t.Fatal(err)
			}
			if got := meaningOf(p.Devices[0].Profile, c.name); !strings.Contains(got, c.want) {
				t.Errorf("%s: got %q, want %q", c.name, got, c.want)
			}
			if !strings.Contains(fmt.Sprint(warnings), c.warning) {
				t.Errorf("got the warnings %v, want %q", warnings, c.warning)
			}
		})
	}
}

func TestAUsersOwnConditionIsStillChecked(t *testing.T) {
	const station = "[line.l]\nport = '/dev/absent'\n[device.d]\nprofile = './own.toml'\nline = 'l'\n"
	for _, own := range []string{"point.measured_leak_rate.valid_when.state = 'mesuring'", "alarm.fault.is = 'mesuring'"} {
		if p, said := tryWith(t, "extends = 'zqj3000-ld'\n"+own, station); p != nil || !strings.Contains(said, "own.toml:2") {
			t.Errorf("%s: %s", own, said)
		}
	}
}
