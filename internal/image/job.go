package image

import (
	"cmp"
	"context"
	"slices"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/writes"
)

// refreshLimit bounds a Refresh whose context does not.
const refreshLimit = 2 * time.Minute

// Job is what a line does for a client: read a point afresh, or send a value once.
type Job struct {
	// Value is the instrument's own number, with no decimal point or exponent to apply.
	Write
	queue    *Queue
	deadline time.Time
	outdates bool

	rules writes.Job // of a write; zero for a client's read

	// Of a client's read.
	awaited time.Duration // as in its cell, when it was asked for
	ctx     context.Context
	done    chan struct{}

	// Guarded by the image's lock.
	committed, finished bool
	served              bool
}

// IsRead reports whether the job asks for a reading that is newer than Arrived.
func (j *Job) IsRead() bool { return j.Value.IsNone() }

// Outdates reports whether the read is not of the job's own point but of those that it
// Affects. Each that is not newer than Arrived must be read again, or lose its value.
func (j *Job) Outdates() bool { return j.outdates }

// ForWrite reports whether a write waits for the job.
func (j *Job) ForWrite() bool { return j.rules.ID != 0 }

// IsStop reports whether the job is a stop, or a read that must precede one.
func (j *Job) IsStop() bool { return j.rules.Rank == writes.Stopping }

// Deadline is when write_timeout ends.
func (j *Job) Deadline() time.Time { return j.deadline }

// Wanted reports whether the job may still go on the wire. A job that may not is ended.
func (j *Job) Wanted() bool {
	im := j.queue.image
	im.mu.Lock()
	defer im.unlock()
	now := time.Now()
	switch {
	case j.ForWrite():
		j.noticeLeaving(now)
		im.rules.Tick(im.eventTime(now))
		im.act()
	case j.ctx.Err() != nil || !now.Before(j.deadline) || j.Cell.retired:
		j.finish(Outcome{Result: point.Unanswered})
	}
	return !j.finished
}

// Commit asks at the last moment whether a write may be sent. After a yes the client waits
// for Finish, however long that takes.
func (j *Job) Commit() bool {
	im := j.queue.image
	im.mu.Lock()
	defer im.unlock()
	now := time.Now()
	j.noticeLeaving(now)
	allowed := !j.finished && im.rules.Commit(im.eventTime(now), j.rules.ID)
	j.committed = j.committed || allowed
	im.act()
	return allowed
}

// noticeLeaving does not wait for the goroutine that would tell the rules of it.
func (j *Job) noticeLeaving(now time.Time) {
	im := j.queue.image
	if reply := im.rules.replies[j.rules.Request]; reply != nil && reply.ctx.Err() != nil {
		im.rules.Left(im.eventTime(now), j.rules.Request)
	}
}

// Finish ends the job, unless it has ended already. A read is Done once its result, good or
// bad, has been published. A write has the line's verdict, as writes.Machine.Sent takes it.
func (j *Job) Finish(outcome Outcome) {
	im := j.queue.image
	im.mu.Lock()
	defer im.unlock()
	j.finish(outcome)
}

func (j *Job) finish(outcome Outcome) {
	if j.finished {
		return
	}
	j.remove()
	im, now := j.queue.image, time.Now()
	if j.served = outcome.Result == point.Done; j.served {
		j.Cell.awaited = 0
	}
	// What a clearing read brought is used up, and no answer to the next.
	if c := j.Cell; j.IsRead() && !j.outdates && c.Point().SideEffect && c.quality.HasValue() && !c.time.After(j.Arrived) {
		im.set(c, Sample{Quality: point.NoCommunication, Time: now})
	}
	switch {
	case !j.ForWrite():
		close(j.done)
	case j.IsRead():
		im.rules.Fetched(im.eventTime(now), j.rules.ID, j.served)
	default:
		im.rules.Sent(im.eventTime(now), j.rules.ID, outcome)
	}
	im.act()
}

func (j *Job) remove() {
	j.finished = true
	if j.IsStop() {
		j.queue.stops.Add(-1)
	}
	j.queue.jobs = slices.DeleteFunc(j.queue.jobs, func(other *Job) bool { return other == j })
	delete(j.queue.image.rules.jobs, j.rules.ID)
}

// enqueue hands a job of the write rules to its line.
func (im *Image) enqueue(of writes.Job, job *Job) {
	job.rules, job.Cell = of, cellOf(of.Point)
	q := job.Cell.device.queue.Load()
	if job.outdates { // it may outlast its write, so it replaces the one before
		if i := slices.IndexFunc(q.jobs, func(j *Job) bool { return j.outdates && j.Cell == job.Cell }); i >= 0 {
			q.jobs[i].finish(Outcome{Result: point.Unanswered})
		}
	}
	im.rules.jobs[of.ID] = job
	q.add(job)
}

// Refresh has the cells read from their instruments now, and returns when each
// has been, or cannot be, or ctx ends. The samples tell how it went, unless the
// result is false: a reading was then given up, and its cell may have an older
// one. Cells that no instrument can be asked for are passed over. This is the only
// way to read a point with a side effect, so pass one only if a client named it.
func (im *Image) Refresh(ctx context.Context, cells ...*Cell) (served bool) {
	ctx, cancel := context.WithTimeout(ctx, refreshLimit)
	defer cancel()
	jobs := make([]*Job, 0, len(cells))
	im.mu.Lock()
	now := time.Now()
	for _, c := range cells {
		p, d := c.Point(), c.device
		if p.Status || !p.Access.Readable() || c.retired || !d.takesJobs() {
			continue
		}
		// A point keeps its place when its client gives up, so all come in turn however short the clients' patience.
		c.awaited = cmp.Or(c.awaited, im.since(now))
		job := &Job{Write: Write{Cell: c, Arrived: now}, deadline: now.Add(refreshLimit), awaited: c.awaited, ctx: ctx, done: make(chan struct{})}
		d.queue.Load().add(job)
		jobs = append(jobs, job)
	}
	im.unlock()
	served = true
	for _, job := range jobs {
		select {
		case <-job.done:
		case <-ctx.Done():
			job.Finish(Outcome{Result: point.Unanswered})
		}
		served = served && job.served
	}
	return served
}
