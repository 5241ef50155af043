package mapping

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"instrument-bridge/internal/model/plan"
)

func loadWithProfile(t *testing.T, profile string) (*plan.Plan, error) {
	dir := t.TempDir()
	write(t, filepath.Join(dir, "p.toml"), "protocol = 'stub'\n"+profile)
	p, _, err := Load(write(t, filepath.Join(dir, "bridge.toml"), "[line.a]\nport = '/dev/absent'\n[device.d]\nprofile = 'p.toml'\nline = 'a'\n"), stubProtocols())
	return p, err
}

func TestAnyProtocolTakesTheKeysForObeying(t *testing.T) {
	p, err := loadWithProfile(t, `
		verify = true
		settle = "3s"
		[point]
		state = { enum = { 0 = "off", 1 = "on", 2 = "idle" } }
		limit = { type = "uint16", access = "rw" }
		zero  = { type = "bool", access = "rw", changes_itself = true, verify = false, settle = "0s" }
		vent  = { access = "command", role = "stop", expect = { state = ["off", "idle"] }, unless = { limit = 0 } }
		go    = { access = "command", role = "start", requires = { State = "idle" }, advice = "wait" }
		pause = { access = "command", role = "none" }
		halt  = { access = "command" }`)
	if err != nil {
		t.Fatal(err)
	}
	d := p.Devices[0]
	limit, zero, vent, start := d.Point("limit"), d.Point("zero"), d.Point("vent"), d.Point("go")
	for what, holds := range map[string]bool{
		"the root's defaults": limit.Verifies() && limit.Settle == 3*time.Second && !limit.ChangesItself,
		"a point's own keys":  !zero.Verifies() && zero.Settle == 0 && zero.ChangesItself,
		"expect and unless":   vent.Expect[0].Wanted() == "off or idle" && vent.Unless[0].Point.Name == "limit",
		"requires and advice": start.Requires[0].Point.Name == "state" && start.Advise("no") == "no; wait",
		"roles":               vent.IsStop() && start.IsStart() && !d.Point("pause").IsStop() && d.Point("halt").IsStop(),
	} {
		if !holds {
			t.Errorf("%s: not as the profile says", what)
		}
	}
}

func TestObeyingByDefault(t *testing.T) {
	p, err := loadWithProfile(t, `point.limit = { type = "uint16", access = "rw" }`)
	if err != nil {
		t.Fatal(err)
	}
	if limit := p.Devices[0].Point("limit"); limit.Verify || limit.Settle != time.Second {
		t.Errorf("got %+v", limit.Obedience)
	}
}

func TestMistakesInTheKeysForObeying(t *testing.T) {
	for keys, want := range map[string]string{
		`type = "bool", settle = "1s"`:                  "settle is about writes",
		`type = "bool", expect = { on = true }`:         "expect is about writes",
		`access = "command", settle = "2m"`:             "at most a minute",
		`access = "command", unless = { on = true }`:    "exception to expect",
		`access = "command", requires = { off = true }`: "off must be a point",
		`access = "command", requires = { on = 2 }`:     "is not a bool",
		`access = "command", changes_itself = true`:     "is about settings",
		`type = "bool", undone_when = { on = true }`:    "is about stops",
		`type = "bool", access = "rw", role = "stop"`:   "no command",
	} {
		_, err := loadWithProfile(t, "[point]\non = { type = 'bool' }\nx = { "+keys+" }")
		if err == nil || !strings.Contains(err.Error(), "p.toml:4: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", keys, err, want)
		}
	}
}
