package writes

import (
	"cmp"
	"slices"

	"instrument-bridge/internal/model/point"
)

// state is how far an item has come.
type state uint8

const (
	queued     state = iota // behind others of its request
	following               // it repeats an attempt that is under way, and will share its verdict
	ready                   // its turn has come, and it waits for the device
	retrying                // the instrument was too busy to tell what it depends on
	preparing               // what it depends on is being read
	offered                 // the line has it, and can still give it back
	onWire                  // the line is sending it
	looking                 // what shows its effect is being read
	pausing                 // between two looks
	refreshing              // it has its verdict, and what it affects is being read
	finished
)

// item is an Item that is under way.
type item struct {
	Item
	request *request
	state   state
	value   point.Value // to be sent
	outcome Outcome

	writer  *writer
	attempt *attempt // that it makes or follows; nil if it is not meant to be sent
	wish    *wish    // of a setting
	repeat  bool     // of a setting
	urgent  bool     // it goes ahead as a stop
	news    bool     // it counts in the status points and the log, as repeats do not
	pending bool     // write_result says so

	deadline    Time     // to be on the wire; from then on, to have its verdict
	job         JobID    // that the line has; 0 if none
	answeredJob JobID    // the last that it has ended
	toRead      []*Point // the rest of the present round of reads
	missed      bool     // a read of that round brought no answer
	patience    Time     // until then a declined question is asked again
	stopped     bool     // a stop came while it was on the wire
	evidence
}

// attempt is one try at a write, whose verdict holds for all that repeat it.
type attempt struct {
	ended         bool
	outcome       Outcome
	at            Time // when it ended
	starts, stops int  // of the device, when it began
}

func (it *item) device() *Device { return it.Point.device }
func (it *item) ended() bool     { return it.state == finished }

func (it *item) wake(now Time) (Time, bool) {
	switch {
	case it.state == retrying || it.state == pausing:
		return it.lookAt, true
	case (it.state == ready || it.state == preparing) && now < it.pressedAt():
		return it.pressedAt(), true
	}
	return it.deadline, it.state != onWire
}

// pressedAt is when a third of the item's write_timeout has passed. From then on it waits
// for nothing that it can do without, so that it still leaves in time on a slow line.
func (it *item) pressedAt() Time {
	timeout := it.device().writeTimeout
	return it.deadline - timeout + timeout/3
}

// try makes the item a new attempt.
func (it *item) try() *attempt {
	it.attempt = &attempt{starts: it.device().starts, stops: it.device().stops}
	return it.attempt
}

// share has the item take the verdict of another's attempt.
func (m *Machine) share(it *item, a *attempt) {
	it.state, it.attempt = following, a
	m.follow(it)
}

func (m *Machine) follow(it *item) {
	if it.attempt.ended {
		m.end(it, it.attempt.outcome.again())
	} else if it.request.gone {
		m.end(it, clientLeft)
	}
}

// again is the outcome as a write gets it that only repeats.
func (o Outcome) again() Outcome {
	if o.Result == point.Done {
		return Outcome{Unchanged: true}
	}
	return o
}

func notSent(result point.Result, why string) Outcome {
	return Outcome{Result: result, Reason: "not sent: " + why}
}

// overruled is the outcome of a command that the rules keep back.
func overruled(why string) Outcome {
	return Outcome{Result: point.Refused, State: true, Reason: "not sent: " + why + "; write 0 and then 1 to ask again"}
}

var (
	clientLeft = notSent(point.Unanswered, "the client left first")
	tooLate    = notSent(point.Unanswered, "write_timeout passed before the line was free")
)

// obstacle is why the item may not be sent any more; Done if it may.
func (m *Machine) obstacle(it *item) Outcome {
	if refusal := it.Point.unwritable(); refusal.Failed() { // by a reload meanwhile
		return refusal
	}
	switch d := it.device(); {
	case it.request.gone:
		return clientLeft
	case !d.reachable() && !it.Point.spec.Status:
		return Unreachable(d.link)
	case m.now >= it.deadline || it.request.stoodStill >= d.writeTimeout:
		return tooLate
	}
	return Outcome{}
}

// step lets an item go on that waits for time to pass, or for other items.
func (m *Machine) step(it *item) {
	switch it.state {
	case ready, retrying, preparing, offered:
		if it.state == retrying && m.now >= it.lookAt {
			it.state = ready
		}
		pressed := m.now >= it.pressedAt()
		if (it.state == ready || it.state == preparing && pressed) && m.answerRepeat(it) {
			return
		}
		if obstacle := m.obstacle(it); obstacle.Failed() {
			m.end(it, obstacle)
		} else if it.state == ready && it.mayBegin(pressed) {
			m.begin(it)
		} else if it.state == preparing && pressed && it.isOnlyWitness(it.toRead[0]) {
			m.withdraw(it)
			m.readOn(it)
		}
	case looking, pausing:
		m.keepLooking(it)
	case refreshing:
		if m.now >= it.deadline || !it.device().reachable() || it.request.gone {
			m.end(it, it.outcome)
		}
	case queued, following, onWire, finished:
	}
}

// mayBegin reports whether the device is free for the item. It takes one write at a
// time, and those of a client in order. A stop waits for nothing, and no other command
// goes before it, nor is the device disabled (rule 4). Disabling waits for the verdict on
// a stop that has left only until it is pressed for time.
func (it *item) mayBegin(pressed bool) bool {
	d := it.device()
	switch {
	case it.urgent:
		return true
	case it.isBehind(func(e *item) bool { return e.request.client == it.request.client }):
		return false
	case it.Point.spec.Access == point.Command && d.stopping():
		return false
	case it.Point.spec.Status && !it.value.Bool():
		return !d.stopping() || pressed && d.stopsHaveLeft()
	}
	return d.active == nil || it.Point.spec.Status
}

// isBehind reports whether an older write to the device is unfinished, and of some kind.
func (it *item) isBehind(kind func(*item) bool) bool {
	for _, earlier := range it.device().unfinished {
		if earlier == it {
			break
		}
		if kind(earlier) {
			return true
		}
	}
	return false
}

// begin reads afresh all that decides whether the item is sent, and as what.
func (m *Machine) begin(it *item) {
	d, spec := it.device(), it.Point.spec
	if spec.Status {
		m.enable(it)
		return
	}
	if !it.urgent {
		d.active = it
	}
	it.missed, it.uncompared, it.patience = false, false, cmp.Or(it.patience, m.now+spec.Settle)
	it.state, it.toRead = preparing, slices.Concat(it.ownReading(), it.witnesses(), d.subjects(spec.Requires), it.converters())
	m.readOn(it)
}

// enable carries out a write to enabled, the one status point that takes any.
func (m *Machine) enable(it *item) {
	d, on := it.device(), it.value.Bool()
	if on == d.enabled() {
		m.end(it, Outcome{Unchanged: true})
		return
	}
	m.do(Enable{d, on})
	if on {
		m.setLink(d, point.Connecting)
	} else {
		m.setLink(d, point.LinkDisabled)
	}
	it.news = true
	m.end(it, Outcome{Spent: true})
}

// readOn asks for the next read of a round, or goes on with what the round has brought.
func (m *Machine) readOn(it *item) {
	for it.state == preparing && m.now >= it.pressedAt() && len(it.toRead) > 0 && it.isOnlyWitness(it.toRead[0]) {
		it.toRead, it.uncompared = it.toRead[1:], true
	}
	switch {
	case len(it.toRead) > 0:
		m.do(Read{m.newJob(it, it.toRead[0])})
	case it.state == looking:
		m.judge(it)
	default:
		m.decide(it)
	}
}

func (m *Machine) newJob(it *item, p *Point) Job {
	rank := Following
	switch {
	case it.urgent && it.state <= offered:
		rank = Stopping
	case it.job == 0 && !it.endsBlock():
		rank = Ordinary
	}
	m.lastJob++
	it.job, it.request.tookLine = m.lastJob, true
	return Job{it.job, it.request.id, p, rank}
}

func (m *Machine) holder(id JobID) *item {
	return find(m.working, func(it *item) bool { return it.job == id })
}

// Fetched ends a Read or a Refresh. If it was served, the point's last Reading is a fresh one.
func (m *Machine) Fetched(now Time, id JobID, served bool) {
	m.advance(now)
	switch it := m.holder(id); {
	case it == nil:
	case it.state == refreshing:
		m.end(it, it.outcome)
	case it.state == preparing || it.state == looking:
		if it.state == preparing && !served && it.canDoWithout(it.toRead[0]) {
			it.uncompared = true // rule 9: what cannot be read is sent
		} else {
			it.missed = it.missed || !served
		}
		it.toRead, it.answeredJob = it.toRead[1:], id
		m.readOn(it)
	}
	m.advance(now)
}

// canDoWithout reports whether the item may be sent although p could not be read first.
func (it *item) canDoWithout(p *Point) bool {
	if p == it.Point {
		return !it.repeat && !it.Merges
	}
	return it.isOnlyWitness(p)
}

// decide sends the item, unless what has been read speaks against it.
func (m *Machine) decide(it *item) {
	if obstacle := m.obstacle(it); obstacle.Failed() {
		m.end(it, obstacle)
		return
	}
	if m.askAgain(it) {
		return
	}
	value, refusal, known := it.convert()
	power, hasPower := it.power()
	if !known || !hasPower || it.missed {
		m.end(it, notSent(point.Unanswered, "the instrument's present value or unit, which the write depends on, is not known"))
		return
	}
	if it.value = value; refusal.Failed() {
		m.end(it, refusal)
		return
	}
	if it.wish != nil {
		if outcome, spared := m.spare(it, it.present()); spared {
			m.end(it, outcome)
			return
		}
	}
	if refusal := it.unmetRequirement(); refusal.Failed() {
		m.end(it, refusal)
		return
	}
	it.state, it.before, it.step = offered, it.present(), it.Point.step(power)
	it.convertedBy = asTheyAre(it.converters())
	it.invisible = it.leavesNoTrace()
	m.do(Send{m.newJob(it, it.Point), it.value, power, it.deadline})
}

// Commit asks whether a Send may go out, at the last moment. A write of several steps
// asks before each. After a first yes the machine waits for Sent, however long that takes.
func (m *Machine) Commit(now Time, id JobID) bool {
	m.advance(now)
	it := m.holder(id)
	switch {
	case it == nil:
		return false
	case it.state != offered:
		return it.state == onWire && !it.stopped && !m.obstacle(it).Failed()
	}
	it.state, it.news, it.actedAt = onWire, true, m.now
	if it.Point.spec.IsStart() {
		it.device().starts++ // rule 5
	} else if it.Point.spec.IsStop() {
		it.Point.awaitHalt()
	}
	m.hide(it)
	m.showPending(it)
	return true
}

// Sent ends a Send with the line's verdict: Done if the instrument has acknowledged it,
// Refused if it has said no, and otherwise a failure, which is Spent unless nothing went out.
func (m *Machine) Sent(now Time, id JobID, verdict Outcome) {
	m.now = now
	if it := m.holder(id); it != nil && (it.state == offered || it.state == onWire) {
		verdict.Spent = verdict.Spent || verdict.Result == point.Done
		it.answeredJob, it.reached = id, verdict.Spent || verdict.Result == point.Refused
		m.confirm(it, verdict)
	}
	m.advance(now)
}

// withdraw takes back the job that the line has, if it has one that can be.
func (m *Machine) withdraw(it *item) {
	if it.job != 0 && it.job != it.answeredJob && it.state != refreshing {
		m.do(Withdraw{it.job})
		it.answeredJob = it.job
	}
}

// end gives an item its outcome.
func (m *Machine) end(it *item, outcome Outcome) {
	m.withdraw(it)
	own := it.state != following
	it.state, it.outcome, it.job, m.moved = finished, outcome, 0, true
	d := it.device()
	d.unfinished = slices.DeleteFunc(d.unfinished, func(other *item) bool { return other == it })
	if d.active == it {
		d.active = nil
	}
	if own && it.attempt != nil {
		it.attempt.ended, it.attempt.outcome, it.attempt.at = true, outcome, m.now
		if it.wish != nil {
			m.endSetting(it)
		} else {
			m.showCommand(it.Point, outcome.Result == point.Done)
		}
	}
	m.report(it)
}
