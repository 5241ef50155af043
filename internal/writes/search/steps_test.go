package search

import (
	"fmt"
	"math/rand/v2"
	"time"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/writes"
)

// A step is one event of a story.
type step struct {
	name string
	tags []tag // that it needs
	do   func(*world)
}

const (
	a = 0
	b = 1
)

func asks(who int, m ...write) step {
	s := step{name: fmt.Sprintf("%s writes %v", clientNames[who], message(m))}
	for _, x := range m {
		s.tags = append(s.tags, x.tag)
	}
	s.do = func(w *world) {
		c := &w.clients[who]
		if c.period > 0 {
			c.outputs = m // for its next scan
		} else {
			w.ask(c, m, 0)
		}
	}
	return s
}

func asksAgain(who int) step {
	return step{name: clientNames[who] + " writes the same again", do: func(w *world) {
		if c := &w.clients[who]; c.outputs != nil && c.period == 0 {
			w.ask(c, c.outputs, 0)
		}
	}}
}

// asksLate is a request that has waited behind another on its connection.
func asksLate(who int, ago time.Duration, m ...write) step {
	s := asks(who, m...)
	s.name += fmt.Sprintf(", which came in %v ago", ago)
	s.do = func(w *world) {
		if c := &w.clients[who]; c.last == nil || c.last.arrived <= w.now-ago {
			w.ask(c, m, ago)
		}
	}
	return s
}

// scans makes a client cyclic from here on. With a seed, it is up to 5% late each time.
func scans(who int, period time.Duration, seed uint64) step {
	return step{name: fmt.Sprintf("%s writes its outputs every %v from here on", clientNames[who], period), do: func(w *world) {
		c := &w.clients[who]
		c.period, c.scanAt, c.dueAt, c.jitter = period, w.now, w.now, nil
		if seed != 0 {
			c.jitter = rand.New(rand.NewPCG(seed, 0))
		}
		c.changePace()
	}}
}

// keepsAsking has the clients repeat their last requests for a while.
func keepsAsking(period, d time.Duration) step {
	return step{name: fmt.Sprintf("the clients repeat themselves every %v for %v", period, d), do: func(w *world) {
		for i := range w.clients {
			c := &w.clients[i]
			c.period, c.scanAt = period, w.now+time.Duration(i)*period/2
			c.dueAt = c.scanAt
			c.changePace()
		}
		w.pass(d)
		w.clients[a].stopScanning()
		w.clients[b].stopScanning()
	}}
}

func (c *client) changePace() {
	for _, r := range c.runs {
		if r != nil {
			r.cyclicSends = nil
		}
	}
}

func hangsUp(who int) step {
	return step{name: clientNames[who] + " hangs up", do: func(w *world) { w.hangUp(&w.clients[who]) }}
}

// restarts is a PLC that comes back with the outputs that it had.
func restarts(who int) step {
	return step{name: clientNames[who] + " restarts, which takes 5 s", do: func(w *world) {
		c := &w.clients[who]
		w.hangUp(c)
		c.changePace()
		if c.period > 0 {
			c.scanAt, c.dueAt = w.now+5*time.Second, w.now+5*time.Second
		}
		w.pass(5 * time.Second)
	}}
}

// shutOut is a reload that takes a client out of write_from, and another that lets it back in.
func shutOut(who int) step {
	return step{name: clientNames[who] + " is shut out by a reload, and let in again by the next", do: func(w *world) {
		c := &w.clients[who]
		if c.kind.trigger == plan.EachWrite || c.kind.form == writes.QueuedBlock {
			return
		}
		w.hangUp(c)
		w.machine.Disarm(func(client string, _ uint64) bool { return client == c.name })
		c.mustArm, c.runs[start], c.runs[stop], c.runs[reset], c.runs[fanStart], c.runs[zero] = true, nil, nil, nil, nil, nil
	}}
}

func waits(d time.Duration) step {
	return step{name: fmt.Sprint(d, " pass"), do: func(w *world) { w.pass(d) }}
}

func pump(m mood) step {
	return step{name: fmt.Sprint("the pump ", m), do: func(w *world) {
		w.pump.mood, w.pump.showsTill, w.pump.busyTill = m, [tags]time.Duration{}, 0
		w.moodSince = w.now
		w.trouble()
		w.pollSoon()
	}}
}

// operator changes something at the panel, or the instrument does so itself.
func operator(t tag, v float64) step {
	return step{name: fmt.Sprintf("at the pump, %v becomes %v", t, v), tags: []tag{t}, do: func(w *world) {
		w.pump.holds[t], w.pump.showsTill[t], w.touchedAt[t] = v, 0, w.now
		w.noteChange(t)
		if t == running {
			w.noteEffect(start)
		} else if t == remote && w.profile.signed {
			w.noteEffect(reset)
		}
		for _, r := range w.open {
			r.troubled = true
		}
		w.pollSoon()
	}}
}

// forgets is an instrument that falls back from a setting, time and again.
func forgets(t tag, every, d time.Duration) step {
	fallBack := operator(t, 5)
	return step{name: fmt.Sprintf("for %v, %v falls back to 5 every %v", d, t, every), tags: fallBack.tags, do: func(w *world) {
		for range d / every {
			fallBack.do(w)
			w.pass(every)
		}
	}}
}

func lineTaken(d time.Duration) step {
	return step{name: fmt.Sprint("others take the line for ", d), do: func(w *world) {
		w.takenTil = w.now + d
		w.upset(d)
	}}
}

// upset notes trouble that is not the instrument's mood, and lasts for a while.
func (w *world) upset(d time.Duration) {
	w.trouble()
	w.upsetAt = max(w.upsetAt, w.now+d)
}

var (
	losesReply = step{name: "the reply to the next write will be lost", do: func(w *world) {
		w.pump.losesReply = true
		w.upset(0)
	}}
	missesRead = step{name: "the next read will go unanswered", do: func(w *world) {
		w.pump.missesRead = true
		w.upset(0)
	}}
	standsStill = step{name: "the program stands still for 2 s", do: func(w *world) {
		w.now += 2 * time.Second
		w.upset(0)
		for _, r := range w.open {
			r.stalled += 2 * time.Second
		}
		w.machine.StoodStill(2 * time.Second)
		w.clients[a].changePace()
		w.clients[b].changePace()
	}}
	feeds = step{name: "the watchdog is fed", tags: []tag{stop}, do: func(w *world) {
		w.noteRunOut()
		w.watchdog.fedAt = w.now
		w.machine.Feed(w.now, w.machine.Device("pump"))
		w.obey()
	}}
	bridgeRestarts = step{name: "the bridge restarts, which takes 2 s", do: func(w *world) {
		w.now += 2 * time.Second
		w.upset(0)
		w.boot()
	}}
	reloads = step{name: "a reload changes nothing that matters", do: func(w *world) {
		w.upset(0)
		w.load(true)
	}}
	reloadLocks = step{name: "a reload locks start and speed, or unlocks them", do: func(w *world) {
		w.profile.locked, w.wasLocked = !w.profile.locked, true
		for i := range w.clients {
			if r := w.clients[i].runs[start]; r != nil {
				r.sound, r.relocked = false, true
			}
			if r := w.clients[i].runs[speed]; r != nil {
				r.interrupted = 2
			}
		}
		w.upset(0)
		w.load(true)
	}}
	reloadReplaces = step{name: "a reload puts another pump in its place", do: func(w *world) {
		w.upset(0)
		w.layout++
		w.pump, w.lastStart, w.lastStopDone, w.linkSince = newInstrument(), nil, 0, w.now
		w.forgetClients(true)
		w.load(false)
	}}
)
