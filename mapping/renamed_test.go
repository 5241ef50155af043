package mapping

import (
	"path/filepath"
	"testing"

	"instrument-bridge/southbound"
)

// A user's profile may give the values of an enum other names, such as those of the plant's language.
func TestAProfileMayRenameTheValuesOfAReleasedOne(t *testing.T) {
	for profile, names := range map[string]string{
		"zqj3000-ld":       `enum = { state = { 4 = "抽空", 5 = "测量", 9 = "等待" }, range = { 0 = "无", 1 = "粗检", 2 = "精检", 3 = "超精检" } }`,
		"zqj3000-ascii":    `enum.state.5 = "testing"`,
		"at670x-rtu":       `enum.comparator = { 2 = "below", 3 = "above" }`,
		"at670x-scpi":      "enum.comparator = { 2 = \"below\", 3 = \"above\" }\npoint.page.enum.0 = \"main\"",
		"shimadzu-tmp":     `enum.run_state = { 1 = "run_up", 2 = "normal" }`,
		"agilent-twistorr": `enum.run_state = { 2 = "run_up", 3 = "tuning", 4 = "run_down", 6 = "fault" }`,
		"pfeiffer-tpg26x":  `enum.status = { 3 = "broken", 6 = "unknown" }`,
		"mks-900":          `enum.status = { 1 = "broken", 2 = "piezo_broken" }`,
	} {
		dir := t.TempDir()
		write(t, filepath.Join(dir, "p.toml"), "extends = '"+profile+"'\n"+names)
		file := write(t, filepath.Join(dir, "bridge.toml"), "[line.a]\nport = '/dev/absent'\n[device.d]\nprofile = 'p.toml'\nline = 'a'\n")
		if _, _, err := Load(file, southbound.Protocols()); err != nil {
			t.Errorf("%s: %v", profile, err)
		}
	}
}
