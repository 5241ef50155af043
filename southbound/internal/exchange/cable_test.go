package exchange

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/wire"
	"instrument-bridge/southbound/internal/meter"
	"instrument-bridge/southbound/internal/port"
)

// bench is a cable with one station, and all that is around it: its port, a
// driver of text lines, the station's owner and a client's write.
type bench struct {
	*Cable
	station *Station
	log     strings.Builder

	replies  []string // to the next requests; "|" is a pause of 10 ms
	arriving []port.Chunk
	sent     []string

	stop       bool // waits
	expired    bool
	overheard  []string
	distrusted int
}

var reading, start, stop = &point.Point{Name: "reading"}, &point.Point{Name: "start", Access: point.Command}, &point.Point{Name: "stop", Access: point.Command}

func onBench(t *testing.T, f func(b *bench)) {
	synctest.Test(t, func(*testing.T) {
		b := &bench{}
		line := &plan.Line{LineSettings: plan.LineSettings{Name: "l", Serial: plan.Serial{Baud: 115200, DataBits: 8, StopBits: 1}}}
		b.Cable = New(context.Background(), line.LineSettings, meter.New("l", &meter.Taps{}), slog.New(slog.NewTextHandler(&b.log, nil)), func() bool { return b.stop })
		b.station = NewStation(&plan.Device{Name: "d", Line: line, Timing: plan.Timing{Timeout: time.Second}}, benchDriver{}, b, nil)
		b.SetStations([]*Station{b.station})
		b.Attach(benchPort{b})
		b.sync()
		f(b)
	})
}

type benchPort struct{ *bench }

func (benchPort) Replied(time.Time)           {}
func (benchPort) ReadyAt(time.Time) time.Time { return time.Time{} }
func (benchPort) Due() time.Time              { return time.Time{} }
func (benchPort) RoundTrip() time.Duration    { return 0 }
func (benchPort) AwaitCall() bool             { return false }
func (benchPort) DialsToSpeak() bool          { return false }
func (benchPort) Renew(context.Context) bool  { return false }

func (p benchPort) Write(request []byte, _ time.Time) (int, error) {
	if p.sent = append(p.sent, string(request)); len(p.replies) > 0 {
		p.send(p.replies[0])
		p.replies = p.replies[1:]
	}
	return len(request), nil
}

func (p benchPort) Command(b []byte, by, _ time.Time) (int, error) { return p.Write(b, by) }

func (p benchPort) Read(deadline time.Time) (port.Chunk, error) {
	if len(p.arriving) == 0 || p.arriving[0].At.After(deadline) && p.arriving[0].At.After(time.Now()) {
		time.Sleep(time.Until(deadline))
		return port.Chunk{}, wire.ErrTimeout
	}
	c := p.arriving[0]
	p.arriving = p.arriving[1:]
	time.Sleep(time.Until(c.At))
	c.At = time.Now()
	return c, nil
}

func (b *bench) send(text string) {
	for i, part := range strings.Split(text, "|") {
		if at := time.Now().Add(time.Duration(1+10*i) * time.Millisecond); part != "" {
			b.arriving = append(b.arriving, port.Chunk{Bytes: []byte(part), At: at, Earliest: at})
		}
	}
}

type benchDriver struct {
	wire.Driver
}

func (benchDriver) Traits() wire.Traits { return wire.Traits{Anonymous: true, Unaddressed: true} }

func (benchDriver) Split(received []byte) (skip, size int) {
	return 0, bytes.IndexByte(received, '\n') + 1
}

func (d benchDriver) Connect(c wire.Conn) error { return d.Sync(c) }

func (benchDriver) Sync(c wire.Conn) error {
	_, err := wire.Ask(c, []byte("ID?\n"), func(frame []byte) bool { return string(frame) == "ID\n" })
	return err
}

// Write is confirmed by its own request, and a start is made from a reading.
func (benchDriver) Write(c wire.Conn, p *point.Point, _ point.Value) error {
	if p == start {
		if err := askReading(c); err != nil {
			return err
		}
	}
	if err := c.Command([]byte(p.Name + "\n")); err != nil {
		return err
	}
	frame, err := c.Receive(func([]byte) bool { return true })
	if err == nil && string(frame) != p.Name+"\n" {
		return &wire.Refusal{Reason: string(frame)}
	}
	return err
}

func (benchDriver) Unasked(frame []byte, e wire.Events) bool {
	e.Set(reading, point.OfText(string(frame)))
	return bytes.HasSuffix(frame, []byte("!\n"))
}

func askReading(c wire.Conn) error {
	frame, err := wire.Ask(c, []byte("R?\n"), func([]byte) bool { return true })
	c.Set(reading, point.OfText(string(frame)))
	return err
}

func (b *bench) Hurry(*point.Point)  {}
func (b *bench) Distrust(time.Time)  { b.distrusted++ }
func (b *bench) Missed()             {}
func (b *bench) Commit() bool        { return !b.expired }
func (b *bench) Deadline() time.Time { return time.Now().Add(time.Second) }

func (b *bench) Overheard(sets []wire.Set, _ time.Time) {
	b.overheard = append(b.overheard, sets[0].Value.Text())
}

func (b *bench) sync() {
	b.replies = []string{"ID\n"}
	b.Contact(b.station, time.Second)
}

func (b *bench) read(do func(wire.Conn) error, replies ...string) Result {
	b.replies = replies
	return b.Read(b.station, wire.Read{Do: do}, nil)
}

func (b *bench) write(p *point.Point, replies ...string) Result {
	b.replies = replies
	return b.Write(b.station, p, point.OfBool(true), b)
}

func (b *bench) idle(d time.Duration) {
	for until := time.Now().Add(d); time.Now().Before(until); {
		b.Listen(until)
	}
}

func TestWhatComesWithAReply(t *testing.T) {
	for reply, want := range map[string]error{"1\n": nil, "1|2\n": nil, "1\n\r": nil, "1\n2!\n": nil, "1\n2\n": ErrDoubt, "1\n2": ErrDoubt,
		"1": wire.ErrTimeout, "R?\n1\n": errEchoed, strings.Repeat("1", wire.MaxFrame+1): errTooLong} {
		onBench(t, func(b *bench) {
			r := b.read(askReading, reply)
			if inStep := b.Step(b.station, time.Now()) == InStep; !errors.Is(r.Err, want) || inStep != (want == nil) || inStep != (len(r.Sets) == 1) {
				t.Errorf("%.20q gives %+v", reply, r)
			}
		})
	}
}

func TestTheRestOfADroppedFrameCountsForNothing(t *testing.T) {
	onBench(t, func(b *bench) {
		b.send("12||||5\n")
		time.Sleep(2 * time.Millisecond)
		if r := b.read(askReading, ""); !errors.Is(r.Err, ErrDoubt) {
			t.Errorf("as a reply: %+v", r)
		}
		b.sync()
		b.send("12" + strings.Repeat("|", 20) + "5!\n|6!\n")
		if b.idle(time.Second); len(b.overheard) != 1 || b.overheard[0] != "6!\n" {
			t.Errorf("unasked: %q", b.overheard)
		}
	})
}

func TestAReadingIsAsOldAsItsBytesMayBe(t *testing.T) {
	onBench(t, func(b *bench) {
		r := b.read(func(c wire.Conn) error {
			err := c.Send([]byte("R?\n"))
			time.Sleep(time.Minute)
			_, _ = c.Receive(func([]byte) bool { return true })
			return err
		}, "1\n")
		if age := time.Since(r.At); r.Replies != 1 || age < 59*time.Second {
			t.Errorf("it is %v old: %+v", age, r)
		}
	})
}

func TestAReplyThatAnotherFollowsIsTakenBack(t *testing.T) {
	onBench(t, func(b *bench) {
		first := b.read(askReading, "7\n|1\n")
		if b.idle(time.Second); first.Err != nil || b.distrusted != 1 || !strings.Contains(b.log.String(), "a stray frame") {
			t.Errorf("%+v; distrusted %d times", first, b.distrusted)
		}
		if second := b.read(askReading, "7\n|1\n"); !errors.Is(second.Err, ErrDoubt) {
			t.Errorf("on a suspicious line: %+v", second)
		}
	})
}

func TestTheGateOfACommand(t *testing.T) {
	onBench(t, func(b *bench) {
		if r := b.read(func(c wire.Conn) error { return c.Command([]byte("start\n")) }); !errors.Is(r.Err, errUnasked) {
			t.Errorf("in a read: %+v", r)
		}
		b.sync()
		if r := b.write(start, "1\n2\n"); !errors.Is(r.Err, ErrDoubt) || r.Committed {
			t.Errorf("after a doubtful reading: %+v", r)
		}
		b.sync()
		b.expired = true
		if r := b.write(stop); !errors.Is(r.Err, wire.ErrLate) || b.Step(b.station, time.Now()) != InStep {
			t.Errorf("too late: %+v", r)
		}
		if all := strings.Join(b.sent, ""); strings.Contains(all, "st") {
			t.Errorf("it sent %q", all)
		}
	})
}

func TestACallGivesWayToAStop(t *testing.T) {
	for name, next := range map[string]func(wire.Conn) error{
		"a second question": askReading,
		"a long silence":    func(c wire.Conn) error { _, err := c.Quiet(time.Second); return err },
	} {
		onBench(t, func(b *bench) {
			b.stop = true
			r := b.read(func(c wire.Conn) error { return errors.Join(askReading(c), next(c)) }, "1\n", "2\n")
			if !errors.Is(r.Err, ErrYielded) || r.Requests != 1 || time.Since(r.Started) > 10*time.Millisecond {
				t.Errorf("%s: %+v", name, r)
			}
			if r := b.write(stop, "stop\n"); r.Err != nil {
				t.Errorf("%s: the stop gives %+v", name, r)
			}
		})
	}
}

func TestTheVerdictOnAStopThatWentOutOfStep(t *testing.T) {
	onBench(t, func(b *bench) {
		b.read(askReading, "")
		if r := b.write(stop, "no\n"); !r.Unsure {
			t.Errorf("a refusal may be the reading's: %+v", r)
		}
		b.write(stop, "")
		if r := b.write(stop, "stop\n"); r.Err == nil || !r.Sent {
			t.Errorf("a confirmation may be the earlier write's: %+v", r)
		}
		b.sync()
		time.Sleep(drainTimeouts * b.station.timeout) // it has failed between its replies
		if r := b.write(stop, "stop\n"); r.Err != nil || r.Unsure {
			t.Errorf("in step: %+v", r)
		}
	})
}

func TestAnEchoThatHasShownConfirmsNoWrite(t *testing.T) {
	onBench(t, func(b *bench) {
		b.read(askReading, "R?\n")
		if r := b.write(stop, "stop\n|no\n"); !isRefusal(r.Err) {
			t.Errorf("behind the echo: %+v", r)
		}
		b.sync()
		if r := b.write(stop, "stop\n"); r.Err != nil {
			t.Errorf("once the echo has gone: %+v", r)
		}
	})
}
