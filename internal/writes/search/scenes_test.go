package search

import (
	"slices"
	"time"
)

// A scene is two clients and the steps from which its stories are made.
type scene struct {
	name    string
	clients [2]kind
	proved  bool
	signed  bool
	pace    time.Duration // what passes after each step
	depth   int           // in CI
	opening []step        // what each story begins with
	steps   []step
	tags    []tag
}

// complete lists the points that the steps need.
func (s scene) complete() *scene {
	for _, st := range slices.Concat(s.opening, s.steps) {
		s.tags = append(s.tags, st.tags...)
	}
	if s.proved || s.signed {
		s.tags = append(s.tags, start, stop, running, remote)
	}
	if slices.Contains(s.tags, pressure) {
		s.tags = append(s.tags, unit)
	}
	slices.Sort(s.tags)
	s.tags = slices.Compact(s.tags)
	return &s
}

func on(t tag) write  { return write{t, 1} }
func off(t tag) write { return write{t, 0} }

const (
	calm    = 100 * ms // a write that meets no trouble ends before the next step
	hurried = 4 * ms   // the next step comes in the middle of an exchange
	second  = time.Second
)

// The blocks of a PLC that runs the pump.
func idle(who int) step     { return asks(who, off(start), off(stop)) }
func starting(who int) step { return asks(who, on(start), off(stop)) }
func stopping(who int) step { return asks(who, off(start), on(stop)) }
func both(who int) step     { return asks(who, on(start), on(stop)) }

func sets(who int, t tag, v float64) step { return asks(who, write{t, v}) }

var scenes = []scene{
	{name: "edges", clients: [2]kind{armedPLC, plc}, pace: calm, depth: 4, steps: []step{
		asks(a, off(reset)), asks(a, on(reset)), asks(b, off(reset)), asks(b, on(reset)),
		pump(refuses), pump(isAbsent), pump(obeys), losesReply, bridgeRestarts}},
	{name: "deadlines", clients: [2]kind{plc, scada}, pace: calm, depth: 4, steps: []step{
		starting(a), asksLate(a, 1400*ms, on(start), off(stop)), asks(b, on(start)),
		lineTaken(second), waits(second), standsStill, hangsUp(a), hangsUp(b)}},
	{name: "reloads", clients: [2]kind{plc, scada}, pace: calm, depth: 4, steps: []step{
		idle(a), starting(a), asks(b, write{speed, 9}, on(start)), lineTaken(second), waits(second),
		reloads, reloadLocks, reloadReplaces, shutOut(a)}},
	{name: "stops", clients: [2]kind{armedPLC, plc}, pace: calm, depth: 4, opening: []step{idle(a)}, steps: []step{
		idle(a), starting(a), stopping(a), both(a), idle(b), starting(b), stopping(b), losesReply, bridgeRestarts, lineTaken(second)}},
	{name: "held stops", clients: [2]kind{armedPLC, scada}, pace: calm, depth: 4, steps: []step{
		stopping(a), asks(a, on(stop), write{speed, 99}), asks(b, on(start)), keepsAsking(200*ms, second),
		pump(refuses), pump(isAbsent), pump(obeys), losesReply}},
	{name: "stops in a hurry", clients: [2]kind{plc, scada}, pace: hurried, depth: 4, steps: []step{
		starting(a), stopping(a), asks(b, on(start)), asks(b, on(stop)), asks(b, write{speed, 9}, write{trim, 9}, on(start)),
		waits(exchangeTime), pump(lags), hangsUp(a)}},
	{name: "requires and expect", clients: [2]kind{plc, scada}, proved: true, pace: calm, depth: 4, steps: []step{
		starting(a), stopping(a), asks(b, on(start)), pump(ignores), pump(lags), losesReply,
		operator(remote, 0), operator(running, 1), waits(second)}},
	{name: "a start at the panel", clients: [2]kind{plc, scada}, signed: true, pace: 300 * ms, depth: 5, steps: []step{
		stopping(a), operator(running, 1), pump(lags), waits(second)}},
	{name: "an effect that is there already", clients: [2]kind{plc, scada}, signed: true, pace: calm, depth: 5, opening: []step{pump(refuses)}, steps: []step{
		asks(b, on(reset)), losesReply, operator(remote, 0), operator(remote, 1), waits(2 * second)}},
	{name: "a lost nought", clients: [2]kind{plc, scada}, pace: calm, depth: 4, steps: []step{
		asks(b, on(zero)), operator(zero, 1), pump(refuses), losesReply, waits(3 * second)}},
	{name: "joining late", clients: [2]kind{plc, plc}, pace: calm, depth: 5, steps: []step{
		asks(a, on(reset)), asks(b, off(reset)), asks(b, on(reset)), waits(3 * second)}},
	{name: "a set point before its start", clients: [2]kind{plc, scada}, pace: calm, depth: 4, steps: []step{
		asks(a, write{speed, 9}, off(start)), asks(a, write{speed, 9}, on(start)), operator(speed, 5), waits(second)}},
	{name: "queued writes and the watchdog", clients: [2]kind{queuedPLC, panelHMI}, pace: calm, depth: 4, opening: []step{idle(a)}, steps: []step{
		idle(a), asks(a, write{speed, 9}, on(start), off(stop)), stopping(a), asks(b, on(start)),
		lineTaken(second), feeds, waits(1800 * ms), pump(refuses)}},
	{name: "settings", clients: [2]kind{plc, scada}, pace: calm, depth: 4, steps: []step{
		sets(a, speed, 9), sets(b, speed, 5), sets(b, speed, 9.6), operator(speed, 7), waits(3 * second),
		pump(lags), pump(ignores), losesReply, reloads}},
	{name: "reading back", clients: [2]kind{plc, scada}, pace: calm, depth: 4, steps: []step{
		sets(a, speed, 36), sets(b, trim, 36), waits(1200 * ms), pump(clamps), pump(isBusy), pump(hidesValues), pump(ignores), missesRead}},
	{name: "settling", clients: [2]kind{plc, scada}, pace: calm, depth: 4, opening: []step{pump(lags)}, steps: []step{
		sets(a, speed, 9), sets(b, speed, 5), lineTaken(3 * second), waits(600 * ms), missesRead, losesReply, hangsUp(a)}},
	{name: "repeats", clients: [2]kind{plc, listPLC}, pace: calm, depth: 3, opening: []step{sets(a, speed, 9)}, steps: []step{
		sets(a, speed, 36), sets(b, speed, 7), operator(speed, 5), pump(refuses), pump(isAbsent), pump(obeys), pump(clamps),
		keepsAsking(1500*ms, 12*second), keepsAsking(5*second, 80*second)}},
	{name: "write-only and resend", clients: [2]kind{plc, scada}, pace: calm, depth: 4, steps: []step{
		asks(a, write{offset, 7}, write{display, 5}, write{lease, 7}), sets(b, offset, 9), waits(5 * second),
		keepsAsking(8*second, 50*second), pump(isAbsent), pump(obeys), losesReply}},
	{name: "zero", clients: [2]kind{plc, scada}, pace: calm, depth: 4, steps: []step{
		asks(a, off(zero)), asks(a, on(zero)), asks(b, on(zero)), operator(zero, 0), operator(zero, 1),
		waits(1500 * ms), pump(isAbsent), pump(obeys)}},
	{name: "zero through restarts", clients: [2]kind{armedPLC, plc}, pace: calm, depth: 4, steps: []step{
		asks(a, off(zero)), asks(a, on(zero)), asks(b, off(reset), on(zero)), asks(b, on(zero)), asks(b, off(zero)), operator(zero, 1),
		waits(3 * second), bridgeRestarts, reloadReplaces, shutOut(b)}},
	{name: "zero in a block and alone", clients: [2]kind{plc, scada}, pace: calm, depth: 4, steps: []step{
		asks(a, off(reset), off(zero)), asks(a, off(zero)), operator(zero, 1), waits(3 * second), shutOut(a)}},
	{name: "no reading since the start", clients: [2]kind{plc, scada}, pace: calm, depth: 3, opening: []step{pump(hidesValues), bridgeRestarts}, steps: []step{
		sets(a, speed, 5), sets(b, speed, 5), sets(a, speed, 9), pump(obeys), waits(3 * second)}},
	{name: "zero at a steady period", clients: [2]kind{plc, scada}, pace: calm, depth: 4, steps: []step{
		asks(a, on(zero)), asks(b, on(zero), write{offset, 7}), operator(zero, 0), keepsAsking(5*second, 19*second), waits(time.Minute)}},
	{name: "jitter", clients: [2]kind{plc, scada}, pace: 1250 * ms, depth: 6, opening: []step{pump(refuses), sets(a, speed, 9)}, steps: []step{
		sets(a, speed, 9), sets(b, speed, 7), waits(300 * ms)}},
	{name: "changes in a hurry", clients: [2]kind{plc, scada}, proved: true, pace: hurried, depth: 4, steps: []step{
		sets(a, pressure, 9), asks(b, on(reset), on(start)), operator(unit, 1), waits(exchangeTime), pump(isBusy), reloadLocks}},
	{name: "masks and units", clients: [2]kind{plc, plc}, pace: calm, depth: 4, steps: []step{
		sets(a, flags, 1), sets(b, flags, 2), sets(a, pressure, 9), operator(flags, 4), operator(unit, 1),
		pump(lags), losesReply, waits(second)}},
	{name: "lists", clients: [2]kind{listPLC, scada}, pace: calm, depth: 3, opening: []step{asks(a, off(start), off(reset))}, steps: []step{
		asks(a, write{speed, 36}, on(start), on(reset)), asks(a, write{speed, 9}, off(start), off(reset)),
		asks(b, write{speed, 99}, on(start), on(fanStart)), asks(b, on(stop), on(start), on(fanStart)), asks(b, on(start), on(stop)),
		asks(b, on(reset), on(start)), asks(b, write{speed, 99}, on(stop)), asks(b, write{speed, 7}, write{trim, 7}, write{flags, 1}, on(start)),
		pump(lags), pump(clamps), losesReply, hangsUp(b), waits(4 * second)}},
	{name: "blocks", clients: [2]kind{plc, scada}, pace: calm, depth: 4, steps: []step{
		asks(a, write{speed, 36}, write{trim, 9}, on(start)), asks(a, write{speed, 9}, write{trim, 9}, on(start)),
		asks(a, write{speed, 99}, write{trim, 9}, on(start)), asks(a, write{speed, 36}, write{trim, 9}, off(start)),
		pump(clamps), pump(obeys), waits(1200 * ms)}},
}

// everything has the steps of all scenes, and a few more.
func everything() []step {
	all := []step{restarts(a), restarts(b), asksAgain(a), asksAgain(b), operator(remote, 1), operator(unit, 0)}
	for _, s := range scenes {
		all = append(all, s.steps...)
	}
	return all
}

// shift is a scene for hours of two cyclic clients.
func shift(clients [2]kind, periods [2]time.Duration, seed uint64) *scene {
	block := func(who int, v float64, commands ...write) step {
		return asks(who, append([]write{{speed, v}, {trim, v}, {offset, v}}, commands...)...)
	}
	const minute = time.Minute
	return scene{name: "a shift", clients: clients, pace: 20 * second,
		opening: []step{block(a, 9, off(start), off(stop)), scans(a, periods[a], seed), scans(b, periods[b], seed+1)},
		steps: []step{
			block(a, 9, on(start), off(stop)), block(a, 36, off(start), off(stop)), block(a, 9, off(start), on(stop)),
			block(b, 7), asks(b, on(zero)), asks(b, off(reset)), operator(speed, 5), operator(trim, 5), operator(zero, 0),
			forgets(speed, 20*second, 30*minute), pump(obeys), pump(obeys), pump(lags), pump(isBusy), pump(clamps), pump(refuses), pump(ignores),
			pump(hidesValues), pump(isAbsent), losesReply, lineTaken(2 * second), restarts(a), bridgeRestarts, reloads,
			waits(15 * minute), waits(15 * minute), waits(time.Hour),
		}}.complete()
}
