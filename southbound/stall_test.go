package southbound_test

import (
	"context"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/status"
	"instrument-bridge/internal/model/wire"
	"instrument-bridge/internal/sim/linetest"
	"instrument-bridge/internal/sim/rig"
	"instrument-bridge/southbound"
)

// stallingPort keeps what has arrived to itself until a time, as the kernel does
// while the process stands still.
type stallingPort struct {
	wire.Port
	until *atomic.Pointer[time.Time]
}

func (p stallingPort) Read(b []byte) (int, error) {
	n, err := p.Port.Read(b)
	if until := p.until.Load(); until != nil {
		time.Sleep(time.Until(*until))
	}
	return n, err
}

func TestAResultThatLayThroughAStallIsNotFresh(t *testing.T) {
	eachSubject(t, named("scpi"), func(t *testing.T, s subject) {
		p := planOf(t, s.toml(""))
		simulated, err := rig.New(p)
		if err != nil {
			t.Fatal(err)
		}
		defer simulated.Close()
		set := func(name, value string) {
			if err := simulated.Set(name, value); err != nil {
				t.Fatal(err)
			}
		}
		set("d.result_mode", "1")
		set("d.voltage", "10")
		var until atomic.Pointer[time.Time]
		img := image.New(p, nil)
		lines := southbound.New(img, slog.New(slog.DiscardHandler), func(ctx context.Context, l plan.LineSettings) (wire.Port, error) {
			port, err := simulated.Open(ctx, l)
			return stallingPort{port, &until}, err
		})
		defer lines.Close()
		lines.Apply(p)
		time.Sleep(20 * time.Second)

		voltage, end := img.Device("d").Cell("voltage"), time.Now().Add(time.Minute)
		defer lines.Listen(func(e status.Traffic) {
			if e.Direction != status.Remark {
				return
			}
			if until.CompareAndSwap(nil, &end) {
				time.Sleep(time.Until(end) + time.Millisecond)
			} else if got := img.Get(voltage); got.Quality == point.Good && got.Value.Float() == 10 {
				t.Error("a result that is a minute old is served as good")
			}
		})()
		time.Sleep(3 * time.Second)
		set("d.page", "1") // no more results, as if the port's buffer were full
		set("d.voltage", "20")
		time.Sleep(time.Minute)
		set("d.page", "0")
		time.Sleep(5 * time.Second)
		if got := img.Get(voltage); got.Quality != point.Good || got.Value.Float() != 20 {
			t.Errorf("afterwards it is %+v", got)
		}
	})
}

// slowLog holds its line up.
type slowLog struct{}

func (slowLog) Write(b []byte) (int, error) {
	time.Sleep(time.Second)
	return len(b), nil
}

func TestTheEndOfAMessageIsNoScanHoweverLateItIsRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := linetest.Start(t, "[line.l]\nport = '/dev/simulated'\n[device.d]\nprofile = 'line-reader'\nline = 'l'\n", func(s *linetest.Station) {
			s.Lines = southbound.New(s.Image, slog.New(slog.NewTextHandler(slowLog{}, nil)), s.Rig.Open)
			s.Bus("l").Interject([]byte("RT-17\r"))
		})
		if time.Sleep(5 * time.Second); s.Get("d.text").Quality.HasValue() {
			t.Errorf("%v is served", s.Get("d.text").Value)
		}
		s.Set("d.text", "PART-18")
		s.Until(func() bool { return s.Get("d.text").Value.Text() == "PART-18" })
	})
}

// Nothing lies in the port meanwhile: the first reply is in, and the second question has not been asked.
func TestAStallBetweenTwoExchangesOfAReadMakesNothingFresh(t *testing.T) {
	text := ownDevice(t, `protocol = "template"
		frame.request = "{body}<CR>"
		point.b = { read = ["A? -> A={a}", "B? -> B={value}"], format = "d", poll = "fast" }
		point.a = { format = "d", poll = "fast" }`, "port = '/dev/simulated'") + "map.a = { holding = 0 }"
	synctest.Test(t, func(t *testing.T) {
		s := linetest.Start(t, text, func(s *linetest.Station) { s.Set("d.a", "10") })
		time.Sleep(3 * time.Second)
		var stalled atomic.Bool
		defer s.Lines.Listen(func(e status.Traffic) {
			if e.Direction == status.Received && strings.HasPrefix(string(e.Bytes), "A=") && !stalled.Swap(true) {
				time.Sleep(time.Minute)
			}
		})()
		time.Sleep(time.Second)
		s.Set("d.a", "20")
		defer s.Image.Watch(func(changes []image.Change) {
			for _, c := range changes {
				if c.Cell.Name() == "d.a" && c.Quality == point.Good && c.Value.Int() == 10 {
					t.Error("a reading that is a minute old is served as good")
				}
			}
		})()
		time.Sleep(61 * time.Second)
		if got := s.Get("d.a"); got.Quality != point.Good || got.Value.Int() != 20 {
			t.Errorf("afterwards it is %+v", got)
		}
	})
}
