package southbound

import (
	"slices"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/southbound/internal/exchange"
	"instrument-bridge/southbound/internal/schedule"
)

// callOrWait makes one call of a driver, or waits. A stop goes first, the other jobs of
// writes alternate with the polls, and the schedule shares out the rest.
func (l *line) callOrWait(now time.Time) {
	for _, d := range l.devices {
		step := d.step()
		d.NeedsContact, d.Readable = step < exchange.Held || d.station.DueForAudit(), step == exchange.InStep
	}
	write := l.queue.First(func(j *image.Job) bool { return j.ForWrite() && l.canServe(j) })
	if write != nil && (!l.pollIsNext || l.queue.FirstPressing(l.canServe) != nil) {
		l.serveWrite(write)
		return
	}
	if l.cable.Confirm() {
		return
	}
	var request *schedule.Task
	read := l.queue.First(func(j *image.Job) bool { return !j.ForWrite() && l.canServe(j) })
	if read != nil {
		if request = l.deviceOf(read).nextStep(read); request == nil {
			return
		}
	}
	turn, wake, ok := l.schedule.Pick(request, now)
	if !ok {
		if l.pollIsNext = false; write == nil {
			l.idle(wake)
		}
		return
	}
	d := l.devices[slices.IndexFunc(l.devices, func(d *device) bool { return d.Device == turn.Device })]
	// Waiting here rather than in the exchange lets a write go first. If the line
	// does not fall silent, the exchange must say so.
	if free := l.cable.FreeAt(d.station); now.Before(free) {
		heard := l.idle(free)
		if lostStep := turn.Task != nil && d.step() != exchange.InStep; !heard || lostStep {
			return
		}
	}
	started := time.Now()
	l.pollIsNext = false
	switch {
	case turn.Requested:
		l.job = read
		d.readFor(read, turn)
	case turn.Task == nil:
		d.contact()
	default:
		d.poll(turn)
	}
	now = time.Now()
	l.schedule.Spent(turn, now.Add(-d.took(started)), now)
}

// serveWrite takes one step of a write.
func (l *line) serveWrite(job *image.Job) {
	d := l.deviceOf(job)
	l.job = job
	switch {
	case job.IsRead() && !job.Outdates():
		t := d.nextStep(job)
		if t == nil {
			return
		}
		d.readFor(job, schedule.Turn{Task: t})
	case !d.admits(job):
	case job.Outdates():
		d.refresh(job)
	default:
		d.send(job)
	}
	l.pollIsNext = true
}

// admits reports whether a job is to be carried out, and ends it if not.
func (d *device) admits(job *image.Job) bool {
	needsReading := !job.Outdates() && (job.IsRead() || job.Cell.Point().Access != point.Command)
	switch {
	case !job.Wanted():
	case !d.makeRoomFor(job.Cell):
		job.Finish(image.Outcome{Result: point.NotWritable, Reason: "the point is being reconfigured"})
	case d.step() == exchange.Held && needsReading: // a command still goes out, as it may be a stop
		job.Finish(image.Outcome{Result: point.Unanswered, Reason: "not sent: another's reply could pass for the device's"})
	default:
		return true
	}
	return false
}

// nextStep is the next exchange of a job that reads; nil if that has ended the job.
func (d *device) nextStep(job *image.Job) (t *schedule.Task) {
	if d.admits(job) {
		if t = d.nextRead(job.Cell.Point(), job.Arrived); t == nil {
			job.Finish(image.Outcome{})
		}
	}
	return t
}

// canServe reports whether the line could take up a job at once.
func (l *line) canServe(job *image.Job) bool {
	d := l.deviceOf(job)
	if d == nil || d.Disabled {
		return false
	}
	switch step := d.step(); {
	case job.IsStop() && !job.IsRead():
		// It does not wait until a device that was answering is back in step.
		return step > exchange.Unknown || d.Online && d.Failures > 0 && !l.port.MayBeDeaf()
	case step == exchange.Held:
		// That may be about to end, while a neighbour is being given its retries.
		return !slices.ContainsFunc(l.devices, func(other *device) bool { return other.Online && other.step() < exchange.Held })
	default:
		awaitsPush := job.IsRead() && d.awaited != nil && d.awaited == d.Task(job.Cell.Point()) && time.Now().Before(d.awaitedUntil)
		return step == exchange.InStep && !awaitsPush
	}
}

// stopWaits reports whether what the line is doing should give way to a stop.
func (l *line) stopWaits() bool {
	return (l.job == nil || !l.job.IsStop()) && l.queue.StopWaits(l.canServe)
}

func (l *line) deviceOf(job *image.Job) *device { return l.deviceAt(job.Cell.Device()) }
