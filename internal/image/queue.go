package image

import (
	"cmp"
	"slices"
	"sync/atomic"

	"instrument-bridge/internal/writes"
)

// mostStopsInARow keeps clients that write stops without end from starving the polls.
const mostStopsInARow = 16

// Queue is what clients want of one line. It outlives a restart of the line.
type Queue struct {
	image  *Image
	woken  chan struct{}
	onWake atomic.Pointer[func()]
	stops  atomic.Int32 // among the jobs

	jobs        []*Job // in the order of Next; guarded by the image's lock
	stopsInARow int    // only the line uses it
}

// Queue is the queue of the named line.
func (im *Image) Queue(line string) *Queue {
	im.mu.RLock()
	defer im.mu.RUnlock()
	return im.queues[line]
}

// Woken signals a new job, or a new Revision of a device.
func (q *Queue) Woken() <-chan struct{} { return q.woken }

// Wake makes Woken signal.
func (q *Queue) Wake() {
	select {
	case q.woken <- struct{}{}:
	default:
	}
	if f := q.onWake.Load(); f != nil && *f != nil {
		(*f)()
	}
}

// OnWake has each Wake also call f, for a line that waits on something other than a
// channel. f must not block or call the image; nil takes it back.
func (q *Queue) OnWake(f func()) { q.onWake.Store(&f) }

// Next is the first job whose device is ready: a stop's, else a write's, else a read, and
// of its kind the oldest. It stays in the queue until it is finished. ready must not call the image.
func (q *Queue) Next(ready func(*Device) bool) *Job {
	return q.First(func(j *Job) bool { return ready(j.Cell.device) })
}

// First is Next for a line that chooses by the job.
func (q *Queue) First(ready func(*Job) bool) *Job {
	q.image.mu.RLock()
	defer q.image.mu.RUnlock()
	if i := slices.IndexFunc(q.jobs, ready); i >= 0 {
		return q.jobs[i]
	}
	return nil
}

// FirstPressing is First for a line that owes the polls a turn. It gives only a job that goes
// first even so: a stop's, or the next of a write that has begun.
func (q *Queue) FirstPressing(ready func(*Job) bool) *Job {
	job := q.First(ready)
	if job != nil && job.IsStop() {
		q.stopsInARow++
	}
	if job == nil || job.rules.Rank == writes.Ordinary || q.stopsInARow > mostStopsInARow {
		q.stopsInARow = 0
		return nil
	}
	return job
}

// StopWaits reports whether a stop waits that can be served, so that work
// of several exchanges should give way. It takes no lock while none does.
func (q *Queue) StopWaits(servable func(*Job) bool) bool {
	return q.stops.Load() > 0 && q.First(func(j *Job) bool { return j.IsStop() && servable(j) }) != nil
}

func (j *Job) precedence() int {
	if !j.ForWrite() {
		return -1
	}
	return int(j.rules.Rank)
}

func (j *Job) goesBefore(other *Job) bool {
	return cmp.Or(cmp.Compare(other.precedence(), j.precedence()), cmp.Compare(j.awaited, other.awaited)) < 0
}

func (q *Queue) add(j *Job) {
	j.queue = q
	i := len(q.jobs)
	for i > 0 && j.goesBefore(q.jobs[i-1]) {
		i--
	}
	q.jobs = slices.Insert(q.jobs, i, j)
	if j.IsStop() {
		q.stops.Add(1)
	}
	q.Wake()
}

// drop ends the device's jobs that are not on the wire.
func (q *Queue) drop(d *Device, outcome Outcome) {
	for _, j := range slices.Clone(q.jobs) {
		if j.Cell.device == d && !j.committed {
			j.finish(outcome)
		}
	}
}
