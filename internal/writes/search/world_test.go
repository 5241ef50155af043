package search

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/writes"
)

const (
	exchangeTime = 10 * ms
	replyTimeout = 200 * ms
	pollDelay    = 250 * ms // from a change at the instrument to the poll that sees it
	never        = time.Duration(math.MaxInt64)
)

// A world is the machine with all around it: the clock, one line, the image, the
// instrument and the clients.
type world struct {
	scene   *scene
	profile profile
	now     time.Duration
	pump    instrument
	clients [2]client
	ledger

	machine *writes.Machine
	points  [tags]*writes.Point
	link    point.Link
	image   [tags]cell

	jobs     []job
	exchange *exchange     // under way
	takenTil time.Duration // others have the line
	pollAt   time.Duration

	story  *strings.Builder // nil unless somebody will read it
	breach *breach          // the first
}

// A cell is what the bridge knows of a point, and shows.
type cell struct {
	reading
	hidden bool
	isTrue bool // a command reads as true
}

type reading struct {
	value float64 // in the clients' unit
	good  bool
}

// A job is an action that waits for the line.
type job struct {
	writes.Job
	tag    tag
	action writes.Action
}

type exchange struct {
	ends time.Duration
	end  func()
}

func newWorld(s *scene, story *strings.Builder) *world {
	w := &world{scene: s, profile: profile{proved: s.proved, signed: s.signed}, pump: newInstrument(), story: story, now: time.Minute}
	for i, kind := range s.clients {
		w.clients[i] = client{kind: kind, name: clientNames[i], scanAt: never}
	}
	w.boot()
	return w
}

func (w *world) tell(format string, args ...any) {
	if w.story != nil && w.breach == nil {
		fmt.Fprintf(w.story, "%9.3f  %s\n", (w.now - time.Minute).Seconds(), fmt.Sprintf(format, args...))
	}
}

// boot starts the bridge, which remembers nothing.
func (w *world) boot() {
	w.machine, w.jobs, w.exchange = writes.New(), nil, nil
	w.open, w.watchdog, w.writeResult = nil, watchdog{fedAt: never}, point.Done
	w.wasLocked = w.profile.locked
	w.forgetClients(false)
	w.load(false)
}

// load has the bridge take up a plan.
func (w *world) load(sameInstrument bool) {
	configs := w.profile.configure(w.scene.tags)
	for i := range configs {
		configs[i].Same = sameInstrument
	}
	w.machine.Configure(w.now, configs)
	for _, t := range w.scene.tags {
		w.points[t] = w.machine.Device(t.device()).Point(t.String())
	}
	w.obey()
	if !sameInstrument {
		w.image, w.link = [tags]cell{}, point.Connecting
		if fan := w.points[fanStart]; fan != nil {
			w.machine.Link(w.now, fan.Device(), point.Online)
			w.obey()
		}
		w.poll()
	}
}

// pass lets time go by. At one instant the line comes before the machine's
// timer, so that the gate has to hold by itself.
func (w *world) pass(d time.Duration) {
	end := w.now + d
	for turns := 0; w.breach == nil; turns++ {
		w.takeJob()
		tickAt, wanted := w.machine.Wake()
		if !wanted {
			tickAt = never
		}
		lineAt := max(w.pollAt, w.takenTil)
		if w.exchange != nil {
			lineAt = w.exchange.ends
		} else if len(w.jobs) > 0 {
			lineAt = w.takenTil
		}
		next := max(w.now, min(tickAt, lineAt, w.clients[0].scanAt, w.clients[1].scanAt))
		if next > end {
			w.now = end
			return
		}
		if next > w.now {
			w.now, turns = next, 0
		}
		switch {
		case turns > 1000:
			w.fail(answered, "the machine keeps working without letting time pass")
		case lineAt <= w.now && w.exchange != nil:
			x := w.exchange
			w.exchange = nil
			x.end()
		case lineAt <= w.now && len(w.jobs) > 0:
		case lineAt <= w.now:
			w.poll()
		case tickAt <= w.now:
			w.machine.Tick(w.now)
			w.obey()
		case w.clients[0].scanAt <= w.now:
			w.scan(&w.clients[0])
		default:
			w.scan(&w.clients[1])
		}
	}
}

// obey carries out what the machine has asked for.
func (w *world) obey() {
	for _, action := range w.machine.Take() {
		switch a := action.(type) {
		case writes.Read:
			w.jobs = append(w.jobs, job{a.Job, w.tagOf(a.Point), a})
		case writes.Refresh:
			w.jobs = append(w.jobs, job{a.Job, w.tagOf(a.Point), a})
		case writes.Send:
			if a.Request == 0 {
				w.noteWatchdogsTurn()
			}
			w.jobs = append(w.jobs, job{a.Job, w.tagOf(a.Point), a})
		case writes.Withdraw:
			w.jobs = slices.DeleteFunc(w.jobs, func(j job) bool { return j.ID == a.ID })
		case writes.Hide:
			if t := w.tagOf(a.Point); a.Point == w.points[t] {
				w.image[t].hidden = true
			}
		case writes.Show:
			w.show(a)
		case writes.Status:
			w.writeResult = a.Result
		case writes.Log:
			w.logged(a)
		case writes.Warn:
			w.tell("  warning: %s", a.Message)
			if a.Severe {
				w.watchdogFailed()
			}
			w.warnedOfBoth = w.warnedOfBoth || strings.Contains(a.Message, clientNames[0]) && strings.Contains(a.Message, clientNames[1])
		case writes.Answer:
			w.answers = append(w.answers, a)
		}
	}
	// A client sees the image only between events.
	for _, a := range w.answers {
		w.judgeAnswer(a)
	}
	w.answers = w.answers[:0]
}

func (w *world) tagOf(p *writes.Point) tag {
	name := p.Spec().Name
	return w.scene.tags[slices.IndexFunc(w.scene.tags, func(t tag) bool { return t.String() == name })]
}

func (w *world) show(a writes.Show) {
	t := w.tagOf(a.Point)
	switch {
	case a.Point != w.points[t]:
	case t.isCommand():
		w.image[t].isTrue = a.Quality == point.Good && a.Value.Bool()
		w.judgeReadsTrue(t)
	default:
		w.image[t].hidden = false
		if a.Quality == point.Good && t.isReadable() && t != pressure {
			w.judgeServed(t, a.Value.Float())
		}
	}
}

// takeJob puts the next job on the wire, if the line is free.
func (w *world) takeJob() {
	for w.exchange == nil && len(w.jobs) > 0 && w.now >= w.takenTil {
		next := 0
		for i, j := range w.jobs {
			if j.Rank > w.jobs[next].Rank {
				next = i
			}
		}
		j := w.jobs[next]
		w.jobs = slices.Delete(w.jobs, next, next+1)
		switch a := j.action.(type) {
		case writes.Send:
			w.send(j, a)
		case writes.Read:
			w.judgeTurn(j)
			w.fetch(j)
		default:
			w.judgeTurn(j)
			w.exchange = &exchange{w.now + exchangeTime, func() {
				w.machine.Fetched(w.now, j.ID, true)
				w.obey()
			}}
		}
	}
}

func (w *world) send(j job, a writes.Send) {
	allowed := w.machine.Commit(w.now, j.ID)
	w.obey()
	if !allowed {
		return
	}
	w.tell("  the bridge sends %v = %v", j.tag, a.Value)
	w.judgeTurn(j)
	it := w.judgeSend(j.tag, a)
	before := w.pump.holds[j.tag]
	verdict, obeyed := w.pump.write(w.now, j.tag, a.Value.Float(), w.profile)
	w.noteSend(it, j.tag, before, verdict, obeyed)
	w.pollSoon()

	took, absent := exchangeTime, w.pump.mood == isAbsent && j.tag != fanStart
	if verdict.Result == point.Unanswered {
		took = replyTimeout
	}
	w.exchange = &exchange{w.now + took, func() {
		if verdict.Result != point.Done {
			w.tell("  the line reports: %s", verdict.Reason)
		}
		w.machine.Sent(w.now, j.ID, verdict)
		w.obey()
		if c := w.image[j.tag]; j.tag.isReadable() && !c.hidden && c.good && obeyed && a.Point == w.points[j.tag] {
			w.judgeServed(j.tag, c.value)
		}
		if absent {
			w.setLink(point.NoAnswer)
		}
	}}
}

func (w *world) fetch(j job) {
	took, absent := exchangeTime, w.pump.mood == isAbsent
	missed := absent || w.pump.missesRead
	if w.pump.missesRead = false; missed {
		w.upset(replyTimeout)
		took = replyTimeout
	}
	r, sample := w.sample(j.tag)
	w.exchange = &exchange{w.now + took, func() {
		switch {
		case absent:
			w.setLink(point.NoAnswer)
		case missed:
			w.tell("  the bridge asks for %v in vain", j.tag)
		case j.Point == w.points[j.tag]:
			if w.story != nil && r != w.image[j.tag].reading {
				w.tell("  the bridge reads %v: %v, %v", j.tag, sample.Value, sample.Quality)
			}
			w.publish(j.tag, r, sample)
		}
		w.machine.Fetched(w.now, j.ID, !missed)
		w.obey()
	}}
}

func (w *world) sample(t tag) (reading, writes.Sample) {
	v, ok := w.pump.read(w.now, t)
	if !ok {
		return reading{}, writes.Sample{Quality: point.Unreadable}
	}
	var s writes.Sample
	s.Value, _ = point.OfFloat(math.Round(v * w.pump.factor(t))).Fit(w.points[t].Spec().Type)
	if t == pressure {
		s.Unit = unitNames[int(w.pump.holds[unit])]
	}
	return reading{v, true}, s
}

func (w *world) publish(t tag, r reading, s writes.Sample) {
	w.image[t].reading = r
	w.machine.Reading(w.points[t], s)
	w.haltShown = w.haltShown || t == running && r == reading{0, true}
	if r.good && !w.image[t].hidden && t < unit {
		w.judgeServed(t, r.value)
	}
}

// pollSoon stands for polls that come all the time. Those that could bring
// nothing new are left out.
func (w *world) pollSoon() { w.pollAt = min(w.pollAt, w.now+pollDelay) }

func (w *world) poll() {
	w.pollAt = never
	if w.pump.mood == isAbsent {
		w.setLink(point.NoAnswer)
		return
	}
	w.setLink(point.Online)
	for _, t := range w.scene.tags {
		if !t.isReadable() {
			continue
		}
		r, s := w.sample(t)
		if w.story != nil && r != w.image[t].reading && w.now > time.Minute {
			w.tell("  a poll reads %v: %v, %v", t, s.Value, s.Quality)
		}
		w.publish(t, r, s)
		if w.now < max(w.pump.showsTill[t], w.pump.busyTill) {
			w.pollSoon()
		}
	}
}

func (w *world) setLink(link point.Link) {
	if link == w.link {
		return
	}
	if w.link != point.Connecting {
		w.tell("  the link is: %v", link)
	}
	w.link, w.linkSince = link, w.now
	w.upset(0)
	if link != point.Online {
		w.moment++
		w.pump.holds[offset], w.lastOutage = 0, w.moment
		for _, t := range w.scene.tags {
			if !t.isCommand() {
				w.publish(t, reading{}, writes.Sample{Quality: point.NoCommunication})
			}
		}
	}
	w.machine.Link(w.now, w.machine.Device("pump"), link)
	w.obey()
}

// finish lets all come to rest, after which nothing may be left over.
func (w *world) finish() {
	w.clients[0].stopScanning()
	w.clients[1].stopScanning()
	w.pass(2 * time.Minute)
	if len(w.open) > 0 {
		w.fail(answered, "%v is never answered", w.open[0])
	}
	for t, c := range w.image {
		if c.hidden {
			w.fail(answered, "%v stays without a value", tag(t))
		}
	}
	if _, wanted := w.machine.Wake(); wanted || len(w.jobs) > 0 || w.exchange != nil {
		w.fail(answered, "the machine never comes to rest")
	}
	if w.noteRunOut(); w.watchdog.owed > w.watchdog.failures {
		w.fail(willing, "the watchdog has run out, and has neither sent its stop nor said that it could not")
	}
	if w.writeResult == point.Pending {
		w.fail(answered, "write_result stays at pending")
	}
}
