package schedule

import (
	"testing"
	"time"

	"instrument-bridge/internal/model/plan"
)

var start = time.Unix(1e9, 0)

// shared is a line with so many devices of either kind. The one returned is offline.
func shared(online, offline int) (*Schedule, *Device) {
	var devices []*Device
	for i := range offline + online {
		devices = append(devices, &Device{Link: Link{Online: i >= offline}, plan: &plan.Device{Timing: plan.Timing{Timeout: time.Second}}})
	}
	s := &Schedule{}
	s.SetDevices(devices)
	return s, devices[0]
}

func TestThePauseBetweenProbes(t *testing.T) {
	for _, row := range []struct {
		cost            time.Duration
		online, offline int
		want            time.Duration
	}{
		{time.Second, 0, 1, shortestPause},
		{100 * time.Millisecond, 1, 1, 1500 * time.Millisecond},
		{100 * time.Millisecond, 1, 2, 3 * time.Second},
		{time.Second, 1, 1, longestPause},
	} {
		s, d := shared(row.online, row.offline)
		d.NeedsContact = true
		if s.Lost(d, row.cost, start); d.contactAt().Sub(start) != row.want {
			t.Errorf("%+v: the pause is %v", row, d.contactAt().Sub(start))
		}
	}
}

func TestMostProbesAreBrief(t *testing.T) {
	s, d := shared(1, 1)
	full := 0
	for range 2 * fullProbeEvery {
		if s.Failed(d, 0, start); s.ProbeTimeout(d, 0) == time.Second {
			full++
		}
	}
	if s.Failed(d, 0, start); full != 2 || s.ProbeTimeout(d, 1) != time.Second {
		t.Errorf("%d probes got the whole timeout, and the one after a stray frame %v", full, s.ProbeTimeout(d, 1))
	}
}
