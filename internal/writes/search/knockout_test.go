package search

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var knockout = flag.Bool("knockout", false, "take out each rule in turn, and expect the search to fail")

// A cut takes one clause of a rule out of the machine's source.
type cut struct {
	rule   int // 0 for what lies under all of them
	clause string
	file   string
	edits  []string // pairs of a text that is there exactly once, and its replacement
}

var firstBreach = regexp.MustCompile(`breach of: (.*)\n\s*(.*)`)

// A search that passes proves something only if it fails without the rules.
func TestWithoutEachRule(t *testing.T) {
	if !*knockout {
		t.Skip("it takes minutes; ask for it with -knockout")
	}
	if !t.Run("with all", func(t *testing.T) {
		if out, err := search(); err != nil {
			t.Errorf("the search fails with all rules in place:\n%s", out)
		}
	}) {
		return
	}
	for _, c := range cuts {
		t.Run(fmt.Sprintf("rule %d: %s", c.rule, c.clause), func(t *testing.T) {
			out, err := search("-overlay", c.overlay(t))
			switch found := firstBreach.FindStringSubmatch(out); {
			case err == nil:
				t.Error("the search does not miss it")
			case found == nil || strings.HasPrefix(found[2], "panic"):
				t.Errorf("the cut breaks the machine, and not just a rule:\n%s", out)
			default:
				t.Logf("breach of: %s (%s)", found[1], found[2])
			}
		})
	}
}

func TestEveryCutApplies(t *testing.T) {
	for _, c := range cuts {
		t.Run(c.clause, func(t *testing.T) { c.overlay(t) })
	}
}

// search runs the search as CI does, up to its first failure.
func search(flags ...string) (string, error) {
	args := append([]string{"test", "-vet=off", "-failfast", "-run", "EveryStory|Seeded"}, flags...)
	out, err := exec.Command("go", append(args, ".")...).CombinedOutput()
	return string(out), err
}

// overlay writes a copy of the file with the cut made, and returns what tells go to use it.
func (c cut) overlay(t *testing.T) string {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	original, err := filepath.Abs(filepath.Join("..", c.file))
	must(err)
	content, err := os.ReadFile(original)
	must(err)
	source := string(content)
	for i := 0; i < len(c.edits); i += 2 {
		if n := strings.Count(source, c.edits[i]); n != 1 {
			t.Fatalf("the cut does not apply: %s has %q %d times; bring cuts_test.go up to date", c.file, c.edits[i], n)
		}
		source = strings.Replace(source, c.edits[i], c.edits[i+1], 1)
	}
	dir := t.TempDir()
	patched, overlay := filepath.Join(dir, c.file), filepath.Join(dir, "overlay.json")
	must(os.WriteFile(patched, []byte(source), 0o600))
	content, err = json.Marshal(map[string]map[string]string{"Replace": {original: patched}})
	must(err)
	must(os.WriteFile(overlay, content, 0o600))
	return overlay
}
