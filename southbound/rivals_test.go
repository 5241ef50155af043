package southbound_test

import (
	"testing"
	"testing/synctest"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/sim"
	"instrument-bridge/internal/sim/linetest"
)

// One question takes longer than the many that are asked in between.
func TestAForeignReplyDoesNotPassForThatOfASlowQuestion(t *testing.T) {
	const slowRequest, foreign, slow = "\x01\x03\x00\x00", "\x01\x03\x02\x30\x39\x6C\x56", 150 * time.Millisecond
	text := registers(t, "port = '/dev/simulated'\nbaud = 115200")
	synctest.Test(t, func(t *testing.T) {
		s := linetest.Start(t, text)
		s.Bus("l").Inject(sim.Fault{Kind: sim.Late, Match: slowRequest, Duration: slow})
		time.Sleep(5 * time.Second)
		s.Bus("l").Interject([]byte(foreign)) // the first can pass
		time.Sleep(90 * time.Second)
		neverServes(t, s, 0x3039)
		asked := s.Bus("l").Struck(sim.Late)
		s.Until(func() bool { return s.Bus("l").Struck(sim.Late) > asked })
		s.Bus("l").Interject([]byte(foreign))
		time.Sleep(time.Second)
	})
}

// On a line that is known to carry another client's replies, one of them comes ahead of the instrument's verdict.
func TestAForeignVerdictIsNotTakenForOurs(t *testing.T) {
	const command = `point.go = { write = "GO -> OK", access = "command" }` + "\n"
	for name, row := range map[string]struct{ profile, request, foreign string }{
		"readings that name no question": {controller + command + `point.a = { read = "A -> {value:d}", poll = "fast" }
			point.b = { read = "B -> {value:d}" }`, "GO", "*01 NO\r"},
		"readings that name theirs": {controller + command + `point.a = { read = "A -> A={value:d}", poll = "fast" }`, "GO", "*01 NO\r"},
		"an exception": {`protocol = "modbus-rtu"
			point.a = { holding = 0, type = "uint16", poll = "fast" }
			point.go = { holding = 9, access = "command" }`, "\x01\x06", "\x01\x86\x02\xC3\xA1"},
	} {
		t.Run(name, func(t *testing.T) {
			text := ownDevice(t, row.profile, "port = '/dev/simulated'")
			synctest.Test(t, func(t *testing.T) {
				s := linetest.Start(t, text)
				s.Bus("l").SetTurnaround(30 * time.Millisecond)
				time.Sleep(5 * time.Second)
				for i := range 6 {
					s.Bus("l").Interject([]byte(row.foreign))
					time.Sleep(3 * time.Second)
					var got image.Outcome
					goAhead(s, row.request, row.foreign, time.Millisecond, func() { got = s.Write("d.go", fire) })
					if got.Result != point.Unanswered || len(s.Effects()) != i+1 {
						t.Fatalf("command %d: %+v, after %v", i+1, got, s.Effects())
					}
					time.Sleep(5 * time.Second)
				}
			})
		})
	}
}

// The instrument takes its time to refuse, and the other client's command is confirmed meanwhile.
func TestAForeignConfirmationDoesNotHideARefusal(t *testing.T) {
	text := ownDevice(t, controller+`point.go = { write = "GO -> OK", access = "command" }
		point.a = { read = "A -> A={value:d}", poll = "fast" }`, "port = '/dev/simulated'")
	for foreign, want := range map[string]point.Result{"*01 OK\r": point.Unanswered, "*01 NO\r": point.Refused, "*01 A=2\r": point.Refused} {
		synctest.Test(t, func(t *testing.T) {
			s := linetest.Start(t, text, func(s *linetest.Station) {
				s.Bus("l").Close()
				s.Rig.Buses["l"] = sim.NewBus(s.Plan.Lines[0].Serial, &frugal{complete: endsWith('\r'), answer: func(request []byte) ([]byte, bool) {
					return []byte(map[string]string{"#01A\r": "*01 A=1\r", "#01GO\r": "*01 NO\r"}[string(request)]), true
				}})
			})
			time.Sleep(5 * time.Second)
			s.Bus("l").Interject([]byte(foreign))
			time.Sleep(time.Second)
			var got image.Outcome
			goAhead(s, "GO", foreign, 800*time.Millisecond, func() { got = s.Write("d.go", fire) })
			if got.Result != want {
				t.Errorf("behind %q: %+v", foreign, got)
			}
		})
	}
}

func TestASettingThatIsReadBackWaitsForNoOtherVerdict(t *testing.T) {
	text := ownDevice(t, `protocol = "modbus-rtu"
		point.level = { holding = 0, type = "float32", access = "rw" }`, "port = '/dev/simulated'")
	synctest.Test(t, func(t *testing.T) {
		s := linetest.Start(t, text)
		time.Sleep(5 * time.Second)
		s.Bus("l").Interject([]byte("\x01\x03\x02\x30\x39\x6C\x56"))
		time.Sleep(5 * time.Second)
		began := time.Now()
		if got := s.Write("d.level", point.OfFloat(7)); got.Result != point.Done || time.Since(began) > 500*time.Millisecond {
			t.Errorf("after %v: %+v", time.Since(began), got)
		}
	})
}
