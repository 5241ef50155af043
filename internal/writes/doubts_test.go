package writes

import (
	"strings"
	"testing"
	"time"

	"instrument-bridge/internal/model/point"
)

func TestASettingIsReadAgainOnlyWhileItIsInDoubt(t *testing.T) {
	p := newPlant(t)
	rereads := func() int {
		before := p.point("speed").readings
		p.pass(time.Minute)
		if _, wanted := p.Wake(); wanted {
			t.Error("the machine does not come to rest")
		}
		return p.point("speed").readings - before
	}
	p.panel("speed", 5)
	p.scada().write("speed=7", point.Done)
	if n := rereads(); n != 0 {
		t.Errorf("a setting that has shown is read %d times more", n)
	}
	p.ignore("speed")
	p.scada().write("speed=9", point.Refused)
	if n := rereads(); n != 5 {
		t.Errorf("a setting that never shows is read %d times more, want 5", n)
	}
	p.scada().write("speed=11", point.Refused)
	p.set("speed", 11)
	if n := rereads(); n != 1 {
		t.Errorf("a setting that shows late is read %d times more, want 1", n)
	}
	p.wantSent("speed=7", "speed=9", "speed=11")
}

// An instrument that keeps whole numbers answers exactly as one that has ignored the write.
func TestAFloatThatMayHaveBeenCutOffIsDoneAndLoggedWithBothValues(t *testing.T) {
	p := newPlant(t)
	p.panel("limit", 10)
	p.ignore("limit")
	p.scada().write("limit=10.9", point.Done)
	if reason := p.log[len(p.log)-1].Reason; !strings.Contains(reason, "holds 10 after being sent 10.9") {
		t.Errorf("the log says %q", reason)
	}

	p = newPlant(t, func(spec func(string) *point.Point) { spec("limit").Resolution = 0.1 })
	p.panel("limit", 10)
	p.ignore("limit")
	p.scada().write("limit=10.9", point.Refused)
}
