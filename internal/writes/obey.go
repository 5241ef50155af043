package writes

import (
	"fmt"
	"slices"
	"time"

	"instrument-bridge/internal/model/point"
)

// betweenLooks is the pause before an instrument is asked again whether it has obeyed.
const betweenLooks = 50 * time.Millisecond

// evidence is what is known of a write's effect.
type evidence struct {
	before      Sample            // the setting, just before the write
	uncompared  bool              // the instrument did not answer that question, or one for a witness
	step        float64           // to which the instrument rounds the setting; 0 if that is not known
	convertedBy []point.Condition // the unit and decimal point, as they were read for it
	readings    int               // of the point, by then
	hidden      bool              // the setting has no value until the verdict
	invisible   bool              // a look would find the same whether or not it arrives

	reached   bool    // the instrument has had the write, or may have
	reply     Outcome // the line's verdict
	actedAt   Time    // the earliest at which it may have obeyed
	settledAt Time    // a look from then on is the last
	lookAt    Time    // when the present look began, or the next does

	held      point.Value // the setting, in the end
	elsewhere bool        // that is not the value that was sent
}

// subjects are the points that some conditions speak of.
func (d *Device) subjects(conditions []point.Condition) []*Point {
	var points []*Point
	for _, c := range conditions {
		if p := d.Point(c.Point.Name); p != nil {
			points = append(points, p)
		}
	}
	return points
}

// firstUnmet describes the first condition that does not hold by the last readings; empty if all do.
func (d *Device) firstUnmet(conditions []point.Condition) (unmet string, known bool) {
	for _, c := range conditions {
		p := d.Point(c.Point.Name)
		if p == nil || !p.sample.good() {
			return c.Point.Name + " cannot be read", false
		}
		if !c.Holds(p.sample.Value) {
			return c.Unmet(p.sample.Value), true
		}
	}
	return "", true
}

func (d *Device) allHold(conditions []point.Condition) bool {
	unmet, _ := d.firstUnmet(conditions)
	return unmet == ""
}

// unmetRequirement refuses a write that the instrument would ignore: the key requires.
func (it *item) unmetRequirement() Outcome {
	switch unmet, known := it.device().firstUnmet(it.Point.spec.Requires); {
	case !known:
		return notSent(point.Unanswered, unmet)
	case unmet != "":
		return Outcome{Result: point.Refused, State: true, Reason: it.Point.spec.Advise("not sent, because " + unmet)}
	}
	return Outcome{}
}

// askAgain puts a write off while the instrument declines a question that it has answered
// before, as it may just after another write. It leaves the write time to be sent.
func (m *Machine) askAgain(it *item) bool {
	d, next := it.device(), m.now+betweenLooks
	asked := slices.Concat(d.subjects(it.Point.spec.Requires), it.converters())
	if !it.repeat || it.Merges {
		asked = append(asked, it.ownReading()...)
	}
	busy := slices.ContainsFunc(asked, func(p *Point) bool { return p.everRead && p.sample.Quality == point.Unreadable && !p.spec.SideEffect })
	if !busy || next > min(it.patience, it.deadline-d.writeTimeout/3) {
		return false
	}
	it.state, it.lookAt, it.job = retrying, next, 0
	if d.active == it {
		d.active = nil
	}
	return true
}

// hide is part of rule 7: a setting has no good value while a new one is on its way.
func (m *Machine) hide(it *item) {
	p := it.Point
	it.readings = p.readings
	if p.readsBack() && (!it.before.good() || !p.spec.Same(it.before.Value, it.value)) {
		it.hidden = true
		m.do(Hide{p})
	}
}

// confirm goes on from the line's verdict. Rule 7: a write is read back until it shows,
// for up to settle. That also finds one whose reply was lost; it is never sent again.
func (m *Machine) confirm(it *item, reply Outcome) {
	p, spec := it.Point, it.Point.spec
	it.reply = reply
	if !reply.Spent {
		m.conclude(it, reply)
		return
	}
	p.taken = nil
	if p.readsBack() {
		p.sample = unknown
	} else if it.wish != nil && reply.Result == point.Done {
		it.reply = it.judgeReply()
	}
	it.settledAt = m.now + spec.Settle
	it.deadline = it.settledAt + it.device().writeTimeout
	m.look(it)
}

// look reads all that shows the item's effect.
func (m *Machine) look(it *item) {
	d, spec := it.device(), it.Point.spec
	it.state, it.lookAt, it.missed, it.toRead = looking, m.now, false, nil
	if it.Point.readsBack() {
		it.toRead = []*Point{it.Point}
	}
	it.toRead = slices.Concat(it.toRead, d.subjects(spec.Expect), d.subjects(spec.Unless), it.converters())
	if len(it.toRead) == 0 {
		m.conclude(it, it.reply)
	} else {
		m.readOn(it)
	}
}

func (m *Machine) keepLooking(it *item) {
	switch {
	case m.now >= it.deadline || !it.device().reachable():
		m.withdraw(it)
		it.missed = true
		m.conclude(it, it.unconfirmed("no answer to the question that confirms it"))
	case it.state == pausing && m.now >= it.lookAt:
		it.job, it.actedAt = 0, m.now // with no job before it, the look lets a poll go first
		m.look(it)
	}
}

// judge takes the result of a look, or has another follow.
func (m *Machine) judge(it *item) {
	outcome, certain := it.assess()
	if certain || it.lookAt >= it.settledAt {
		m.conclude(it, outcome)
	} else {
		it.state, it.lookAt = pausing, min(m.now+betweenLooks, max(m.now, it.settledAt))
	}
}

// assess is the verdict by the last look. Unless it is certain, another look may change it.
func (it *item) assess() (outcome Outcome, certain bool) {
	if it.reply.Result == point.Refused {
		return it.reply, true
	}
	if it.missed {
		return it.unconfirmed("no answer to the question that confirms it"), false
	}
	switch changed, known := it.device().firstUnmet(it.convertedBy); {
	case !known:
		return it.unconfirmed(changed), false
	case changed != "":
		return Outcome{Result: point.Refused, State: true, Spent: true,
			Reason: "sent, but it may have arrived as another value: meanwhile " + changed + "; check the setting"}, false
	}
	outcome, certain = Outcome{Spent: true}, true
	if it.Point.readsBack() {
		outcome, certain = it.assessSetting()
	} else if len(it.Point.spec.Expect) == 0 {
		return it.reply, true
	}
	if failure := it.unmetExpectation(); failure.Failed() && !outcome.Failed() {
		outcome, certain = failure, false
	}
	if it.reply.Failed() && (!certain || it.invisible) {
		return it.reply, certain // without a reply, only the very effect shows that the write arrived
	}
	return outcome, certain
}

// mustArrive reports whether the point is a command that is done only if it arrives. Of a start or a
// stop it is enough that the instrument has come to that state.
func (p *Point) mustArrive() bool {
	return p.spec.Access == point.Command && !p.spec.IsStart() && !p.halts()
}

// witnesses are the points that show the effect of such a command. They are read before it too, except
// those whose question the instrument ignores, which would use up write_timeout.
func (it *item) witnesses() []*Point {
	if !it.Point.mustArrive() {
		return nil
	}
	return slices.DeleteFunc(it.device().subjects(it.Point.spec.Expect), func(p *Point) bool { return p.sample.Ignored })
}

// isOnlyWitness reports whether p is read before the item for no other reason.
func (it *item) isOnlyWitness(p *Point) bool {
	return it.Point.mustArrive() && !slices.Contains(it.device().subjects(it.Point.spec.Requires), p)
}

// leavesNoTrace reports whether the item's effect may be there already, as that of a new nought while zero is on.
// A start goes by the last poll: it may do more than start, such as acknowledge an error.
func (it *item) leavesNoTrace() bool {
	spec := it.Point.spec
	if spec.ChangesItself {
		return it.value.Bool() && (!it.before.good() || spec.Same(it.before.Value, it.value))
	}
	unmet, known := it.device().firstUnmet(spec.Expect)
	if spec.IsStart() {
		return known && unmet == ""
	}
	return it.Point.mustArrive() && (it.uncompared || !known || unmet == "")
}

// assessSetting is the rest of rule 7: a setting that stays as it was, beyond what rounding
// explains, is refused. If it ends elsewhere, the key verify decides.
func (it *item) assessSetting() (outcome Outcome, certain bool) {
	p, spec := it.Point, it.Point.spec
	if !p.sample.good() {
		if p.sample.declined() && it.before.declined() && !p.everRead && !it.reply.Failed() {
			return it.reply, true // the acknowledgement is all that this instrument gives
		}
		return it.unconfirmed("the setting cannot be read back"), false
	}
	it.held, it.elsewhere = p.sample.Value, false
	stayed := it.before.good() && it.held == it.before.Value
	switch {
	case spec.Same(it.held, it.value):
		return Outcome{Spent: true}, true
	case rounds(spec, it.step, it.value, it.held):
		if stayed && it.step == 0 { // rounding is only a guess
			return Outcome{Spent: true, Reason: it.bothValues()}, false
		}
		return Outcome{Spent: true}, !stayed // it may yet show more digits
	}
	it.elsewhere = true
	moved := it.before.good() && !stayed
	// A repeat that finds the instrument's limit again has the verdict of the first.
	limited := it.repeat && it.wish.verdict.Result == point.Done && it.wish.held == it.held
	if (moved || limited) && !spec.Verifies() {
		return Outcome{Spent: true, Reason: it.bothValues()}, false
	}
	return Outcome{Result: point.Refused, Spent: true, Reason: spec.Advise(it.bothValues())}, false
}

// judgeReply is rule 7 for a setting that cannot be read, but whose reply may have carried a value.
func (it *item) judgeReply() Outcome {
	p := it.Point
	if it.held = it.value; p.readings == it.readings || !p.sample.good() {
		return it.reply
	}
	if it.held = p.sample.Value; p.spec.Same(it.held, it.value) || rounds(p.spec, it.step, it.value, it.held) {
		return it.reply
	}
	return Outcome{Result: point.Refused, Spent: true, Reason: p.spec.Advise(it.bothValues())}
}

func (it *item) bothValues() string {
	spec := it.Point.spec
	return fmt.Sprintf("the instrument holds %s after being sent %s", spec.Format(it.held), spec.Format(it.value))
}

// unmetExpectation refuses a write that has not had its effect: the keys expect and unless.
func (it *item) unmetExpectation() Outcome {
	d, spec := it.device(), it.Point.spec
	switch unmet, known := d.firstUnmet(spec.Expect); {
	case !known:
		return it.unconfirmed(unmet)
	case unmet == "", len(spec.Unless) > 0 && d.allHold(spec.Unless) && !it.reply.Failed():
		return Outcome{}
	default:
		return Outcome{Result: point.Refused, State: true, Spent: true, Reason: spec.Advise("afterwards " + unmet)}
	}
}

func (it *item) unconfirmed(why string) Outcome {
	if it.reply.Failed() {
		return it.reply
	}
	return Outcome{Result: point.Unanswered, Spent: true, Reason: "sent, but not confirmed: " + why}
}

// conclude gives a write that the line has had its verdict. The client hears it once
// the points that the write affects are up to date, if the instrument answers.
func (m *Machine) conclude(it *item, outcome Outcome) {
	p, d := it.Point, it.device()
	if it.hidden {
		if it.missed { // what was read while it settled may be its old value
			p.sample = unknown
		}
		m.do(Show{p, p.sample})
	}
	m.doubt(it)
	if outcome.Spent && len(p.spec.Affects) > 0 && d.reachable() {
		it.state, it.outcome, it.deadline = refreshing, outcome, m.now+d.writeTimeout
		m.do(Refresh{m.newJob(it, p), it.actedAt})
		if outcome.Result != point.Unanswered {
			return
		}
	}
	m.end(it, outcome)
}
