package southbound

import (
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/system/clock"
	"instrument-bridge/southbound/internal/exchange"
	"instrument-bridge/southbound/internal/keeper"
	"instrument-bridge/southbound/internal/meter"
	"instrument-bridge/southbound/internal/schedule"
)

// stopGrace lets an exchange finish when the line stops, so that its reply
// does not run into whatever uses the port next.
const stopGrace = 200 * time.Millisecond

// line is one cable and the goroutine that owns it.
type line struct {
	settings    plan.LineSettings
	queue       *image.Queue
	log         *slog.Logger
	meter       *meter.Meter
	pulse       *clock.Pulse
	reopenPause time.Duration

	assigned atomic.Pointer[[]assignment] // taken up between two exchanges
	greet    atomic.Bool                  // see Lines.Greet
	stopping context.Context              // ends the loop
	stop     func()                       // and waits for that

	// Only the line's goroutine uses the rest.
	port       *keeper.Keeper
	openAt     time.Time
	cable      *exchange.Cable
	schedule   schedule.Schedule
	devices    []*device
	job        *image.Job      // the one being carried out
	pollIsNext bool            // the last turn was a write's
	troubles   meter.Troubles  // with the port
	panics     meter.Troubles  // since the line started
	readings   []image.Reading // space for publish
}

// startLine starts a line that has no devices yet.
func (ls *Lines) startLine(settings plan.LineSettings) *line {
	stopping, stop := context.WithCancel(context.Background())
	aborting, abort := context.WithCancel(context.Background())
	l := &line{settings: settings, queue: ls.image.Queue(settings.Name), log: ls.log, pulse: ls.image.Pulse(), reopenPause: ls.reopenPause, stopping: stopping}
	l.meter = meter.New(settings.Name, &ls.taps)
	l.port = keeper.New(settings, ls.open, l.pulse, l.log)
	l.cable = exchange.New(aborting, settings, l.meter, l.log, l.stopWaits)
	l.queue.OnWake(l.port.Interrupt)
	context.AfterFunc(aborting, l.port.Interrupt)

	var running sync.WaitGroup
	running.Go(l.run)
	l.stop = func() {
		stop()
		l.queue.Wake()
		time.AfterFunc(stopGrace, abort)
		running.Wait()
	}
	return l
}

// assign hands the line its devices.
func (l *line) assign(devices []*plan.Device, img *image.Image) {
	var assignments []assignment
	for _, d := range devices {
		place := img.Device(d.Name)
		assignments = append(assignments, assignment{d, place, place.Cells()})
	}
	l.assigned.Store(&assignments)
	l.queue.Wake()
}

func (l *line) run() {
	defer l.port.Release()
	defer l.closePort()
	for l.stopping.Err() == nil {
		l.turn()
	}
}

// turn does the one most urgent thing, or waits until there is one.
func (l *line) turn() {
	defer l.recoverFromPanic()
	l.job = nil
	l.meter.Beat(l.schedule.LongestTimeout)
	if assignments := l.assigned.Swap(nil); assignments != nil {
		l.setDevices(*assignments)
	}
	now := time.Now()
	l.applyChanges(now)
	switch {
	case !slices.ContainsFunc(l.devices, func(d *device) bool { return !d.Disabled }):
		l.closePort()
		l.port.Release() // so that a service tool can have it
		l.idle(now.Add(time.Second))
	case !l.port.IsOpen() && now.Before(l.openAt):
		l.idle(l.openAt)
	case !l.port.IsOpen():
		l.openPort()
	case l.cable.Broken != nil && l.port.Dropped(now):
		l.closePort()
	case l.cable.Broken != nil:
		l.losePort(fmt.Sprintf("%s was lost (%v); it is opened again as soon as it is back", l.settings.Port, l.cable.Broken))
	default:
		l.callOrWait(now)
	}
}

// applyChanges takes up what has changed about the devices.
func (l *line) applyChanges(now time.Time) {
	greet := l.greet.Swap(false)
	if slices.ContainsFunc(l.devices, func(d *device) bool { return d.Device == nil }) {
		var stations []*exchange.Station
		var reads []*schedule.Device
		for _, d := range l.devices {
			if d.Device == nil {
				d.prepare()
			}
			stations, reads = append(stations, d.station), append(reads, d.Device)
		}
		l.cable.SetStations(stations)
		l.schedule.SetDevices(reads)
	}
	for _, d := range l.devices {
		if greet && d.step() == exchange.InStep {
			d.station.Disconnect()
		}
		if d.image.Revision() != d.revision {
			d.applyClientChanges()
		}
		if d.outage.EndIsNews(d.Online, now) {
			l.troubles = nil
			l.log.Info(d.plan.Name + ": online " + d.plan.Where())
		}
	}
}

func (l *line) deviceAt(place *image.Device) *device {
	for _, d := range l.devices {
		if d.image == place {
			return d
		}
	}
	return nil
}

// idle waits until the time comes, a client wants something, or bytes arrive. It reports whether they did.
func (l *line) idle(until time.Time) (heard bool) {
	patience := min(time.Until(until), time.Second)
	if !l.port.IsOpen() {
		select {
		case <-time.After(patience):
		case <-l.queue.Woken():
		case <-l.stopping.Done():
		}
		return false
	}
	select {
	case <-l.queue.Woken(): // an exchange may have used its interrupt up
		return false
	default:
		return l.cable.Listen(time.Now().Add(patience))
	}
}

// setDevices replaces the line's devices, keeping those that are unchanged.
func (l *line) setDevices(assignments []assignment) {
	devices := make([]*device, len(assignments))
	for i, s := range assignments {
		switch before := l.deviceAt(s.image); {
		case before == nil:
			devices[i] = &device{line: l, assignment: s}
		case before.isUnchangedIn(s) && len(assignments) == len(l.devices):
			devices[i] = before
		default:
			if before.Device != nil {
				before.Missed() // the next driver would not know which events it has to take back
			}
			devices[i] = before.successor(s)
		}
	}
	l.devices = devices
}

// recoverFromPanic turns a panic in a driver into a restart of this line alone.
func (l *line) recoverFromPanic() {
	cause := recover()
	if cause == nil {
		return
	}
	problem := fmt.Sprintf("internal error on line %s: %v", l.settings.Name, cause)
	if l.panics.IsNews(problem) {
		l.log.Error(problem+"; the line restarts", "stack", string(debug.Stack()))
	}
	if l.job != nil {
		l.job.Finish(image.Outcome{Result: point.Unanswered, Reason: problem, Spent: !l.job.IsRead() && l.cable.Sent})
	}
	l.closePort()
	l.openAt = time.Now().Add(l.reopenPause)
	for i, d := range l.devices {
		d.image.SetLink(point.NoAnswer, problem)
		l.devices[i] = d.successor(d.assignment)
	}
	l.idle(l.openAt) // the panic may have come before the port was needed
}

func (l *line) openPort() {
	if err := l.port.Open(l.stopping); err != nil {
		if l.stopping.Err() == nil {
			l.losePort(err.Error())
		}
		return
	}
	l.cable.Attach(l.port)
	l.meter.SetPort(true, "")
}

// losePort reports a port that cannot be used, and sets the time to try again.
func (l *line) losePort(problem string) {
	l.closePort()
	l.openAt = time.Now().Add(l.reopenPause)
	l.meter.SetPort(false, problem)
	if l.troubles.IsNews(problem) {
		l.log.Warn("line " + l.settings.Name + ": " + problem)
	}
	for _, d := range l.devices {
		d.Online = false
		d.image.SetLink(point.PortMissing, problem)
	}
}

// closePort closes the port without a verdict on the devices: if it opens again
// at once and they answer, their values stay good.
func (l *line) closePort() {
	l.port.Close()
	l.cable.Attach(nil)
	l.meter.SetPort(false, "")
}
