package exchange

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// story plays a scenario of testdata to the state machine. Each line is an event,
// and after "->" what must come of it. Frames are words, and each takes 5 ms.
//
//	station NAME [TRAIT...]                  a station, with a timeout of 1 s: anonymous, unaddressed, shifting
//	wary                                     the key wary = true
//	sync NAME [fails]                        a Connect or Sync
//	read NAME REQUEST FRAME...               the driver takes the first frame; each "~" is a byte of noise, "-" no reply
//	clearing NAME REQUEST FRAME...           the same, for a read with a side effect
//	write NAME REQUEST -                     a write that gets no reply
//	stray FRAME [NAME]                       a frame between calls, which may name its sender
//	wait DURATION
//	busy NAME DURATION                       reads back to back, for that long
//	line, or NAME                            its state
type story struct {
	trust
	now   time.Time
	named map[string]*stationTrust
}

const frameTime = 5 * time.Millisecond

func (s State) String() string { return [...]string{"sound", "wary", "suspicious", "crowded"}[s] }

func (s Step) String() string { return [...]string{"unknown", "out of step", "held", "in step"}[s] }

func TestScenarios(t *testing.T) {
	files, _ := filepath.Glob("testdata/*.txt")
	if len(files) == 0 {
		t.Fatal("there are no scenarios")
	}
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		var s *story
		for n, line := range strings.Split(string(text), "\n") {
			event, want, _ := strings.Cut(line, "->")
			switch words := strings.Fields(event); {
			case strings.HasPrefix(line, "== "):
				s = &story{trust: trust{burst: burstTime}, now: time.Unix(1e9, 0), named: map[string]*stationTrust{}}
			case len(words) > 0 && words[0] != "#":
				if got := s.play(words[0], words[1:]); got != strings.TrimSpace(want) {
					t.Errorf("%s:%d: %s gives %q", file, n+1, line, got)
				}
			}
		}
	}
}

func (s *story) play(event string, args []string) string {
	switch event {
	case "station":
		st := &stationTrust{anonymous: slices.Contains(args, "anonymous"), unaddressed: slices.Contains(args, "unaddressed"),
			mayShift: slices.Contains(args, "shifting"), timeout: time.Second}
		s.named[args[0]], s.stations = st, append(s.stations, st)
	case "wary":
		s.alwaysWary = true
	case "wait":
		s.now = s.now.Add(duration(args[0]))
	case "sync":
		if s.begin(s.named[args[0]], toContact); len(args) > 1 {
			s.now = s.now.Add(time.Second)
			s.failed(s.now)
		} else {
			s.synced(s.now)
		}
	case "read", "clearing", "write":
		return s.call(s.named[args[0]], map[string]purpose{"read": toRead, "clearing": toReadOnce, "write": toWrite}[event], args[1], args[2:])
	case "busy":
		for n, end := 0, s.now.Add(duration(args[1])); s.now.Before(end); n++ {
			s.call(s.named[args[0]], toRead, "q", []string{fmt.Sprint(n)})
		}
	case "stray":
		senders := s.stations
		if len(args) > 1 {
			senders = slices.DeleteFunc(slices.Clone(senders), func(st *stationTrust) bool { return st != s.named[args[1]] })
		}
		if s.hear(args[0], senders) {
			return "foreign"
		}
	case "line":
		return s.state(s.now).String()
	default:
		st := s.named[event]
		if st.DueForAudit() {
			return "due for an audit"
		}
		return s.step(st, s.now).String()
	}
	return ""
}

func (s *story) hear(frame string, senders []*stationTrust) (foreign bool) {
	began := s.now
	s.now = s.now.Add(frameTime)
	return s.stray([]byte(frame), senders, began, s.now)
}

func (s *story) call(st *stationTrust, p purpose, request string, frames []string) string {
	var steps []string
	s.begin(st, p)
	defer func() { s.requests = 0 }()
	if until := s.frameAt.Add(s.silenceBefore([]byte(request), s.now)); until.After(s.now) {
		s.now, steps = until, append(steps, "pause")
	}
	s.sent([]byte(request), s.now.Sub(s.frameAt), s.now)
	for i, frame := range frames {
		switch {
		case frame == "-":
			s.now = s.now.Add(st.timeout)
			s.failed(s.now)
			return strings.Join(steps, ", ")
		case strings.HasPrefix(frame, "~"):
			s.noise(len(frame))
		case i > 0:
			s.hear(frame, []*stationTrust{st})
		default:
			s.now = s.now.Add(frameTime)
			s.replied([]byte(frame), frameTime, s.now)
		}
	}
	if silence := s.silenceAfter(s.now); silence > 0 {
		s.now, steps = s.now.Add(silence), append(steps, "listen")
	}
	if s.answered() {
		return strings.Join(append(steps, "trusted"), ", ")
	}
	return strings.Join(append(steps, "doubted"), ", ")
}

func duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	if err != nil {
		panic(err)
	}
	return d
}
