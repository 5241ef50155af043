package modbus

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/writes"
)

// clientPrefix and its IP address are a client's name in the write rules and the log.
const clientPrefix = "modbus "

// block is a write request on its way to the write rules, which decide what is sent.
type block struct {
	*conn
	request
	route   *route
	unit    uint8
	arrived time.Duration
	// abandoned says that the client's close came with the request, whose age is
	// then unknown: TCP delivers both when a pulled cable is plugged back in.
	abandoned bool
}

// write carries out a write request, and overwrites its frame.
func (c *conn) write(r request, unit uint8, arrived time.Duration) exception {
	b := block{conn: c, request: r, unit: unit, arrived: arrived, abandoned: c.gaveUp(c.peek())}
	reply, ex := b.handOver()
	if reply == nil {
		return ex
	}
	if !reply.Immediate() {
		c.listen()
		defer c.stopListening()
	}
	verdict := reply.Verdict()
	c.reason = verdict.Reason
	return exceptionFor(verdict.Result)
}

// handOver gives the block to the write rules. If nothing in it is for them, it has the answer itself.
func (b *block) handOver() (*image.Reply, exception) {
	s := b.server
	s.writing.Lock()
	defer s.writing.Unlock()
	if b.route = b.endpoint.route.Load(); b.route == nil || b.route.units[b.unit] == nil || s.ctx.Err() != nil {
		return nil, pathUnavailable
	}
	items, ex := b.translate(&b.route.units[b.unit].tables[b.table])
	if len(items) == 0 {
		return nil, ex
	}
	asked := image.Request{Client: b.name, Route: b.endpoint.number<<8 | uint64(b.unit), Arrived: s.started.Add(b.arrived), Form: writes.Block, Items: items}
	if !b.route.Queued {
		return s.image.Ask(b.ctx, asked), 0
	}
	asked.Form = writes.QueuedBlock
	reply := s.image.Ask(s.ctx, asked)
	s.running.Go(func() { reply.Outcomes() }) // Close waits for what is on the wire
	return reply, 0
}

// translate makes an item of each point that the block writes.
func (b *block) translate(t *table) ([]image.Item, exception) {
	entries := within(t.entries, b.request.write)
	switch {
	case !mayWrite(b.route.Listener, b.addr):
		name := tableName(b.route.Listener)
		b.server.notice(b.addr, "modbus: write refused; to allow it, add the client to write_from", "table", name)
		return b.refuseAll(entries, point.NotAllowed, "the client is not in write_from of "+name)
	case b.abandoned:
		return b.refuseAll(entries, point.Unanswered, "not sent: the client left first")
	case len(entries) == 0:
		b.server.notice(b.addr, "modbus: refused a write where nothing is mapped; addresses start at 0", b.table.String(), b.request.write.first)
		return nil, illegalAddress
	case b.function == readWrite && !t.touches(b.request.read):
		return b.refuseAll(entries, point.NotWritable, "not sent: nothing is mapped where the same request reads")
	}
	items, contents := make([]image.Item, 0, len(entries)), b.contents()
	for _, e := range b.inSendingOrder(entries) {
		for _, d := range e.watchdogs {
			d.FeedWatchdog()
		}
		if intent, ok := b.intent(e, contents, len(entries) > 1); ok {
			items = append(items, b.item(e, intent))
		}
	}
	return items, 0
}

// inSendingOrder is the order of the addresses, except that a start in block 2 follows the settings
// there: a PLC cannot put them first, and the start must not run on those from before.
// It does not follow one that is not valid in the instrument's state, such as another mode's.
func (b *block) inSendingOrder(entries []*entry) []*entry {
	var rest, last []*entry
	for i, e := range entries {
		isSetting := func(later *entry) bool { return later.InBlock2 && later.Device == e.Device && later.latch == nil }
		isDormant := last != nil && isSetting(e) && e.cell != nil && b.server.image.Get(e.cell).Quality == point.InvalidState
		if isDormant || e.InBlock2 && e.Point.IsStart() && slices.ContainsFunc(entries[i:], isSetting) {
			last = append(last, e)
		} else {
			rest = append(rest, e)
		}
	}
	return append(rest, last...)
}

// refuseAll turns a request down whole. The rules still see its items, so that a 1
// which is held does not fire once the client is let in.
func (b *block) refuseAll(entries []*entry, result point.Result, reason string) (items []image.Item, ex exception) {
	contents := b.contents()
	for _, e := range entries {
		if e.cell != nil {
			intent := refusal(point.Value{}, result, reason)
			if got, raw := b.cut(e, contents); b.function != maskWrite && !e.Quality && got == e.span {
				intent.Value, _ = e.Decode(raw, b.server.image.Get(e.cell).Unit)
			}
			items = append(items, b.item(e, intent))
		}
	}
	return items, exceptionFor(result)
}

// cut is the addresses of an entry that the block writes, and their contents.
func (b *block) cut(e *entry, contents []byte) (span, []byte) {
	written := b.request.write
	got := span{max(e.first, written.first), min(e.end, written.end)}
	return got, contents[2*(got.first-written.first) : 2*(got.end-written.first)]
}

// intent is what the block means for an entry, if it means anything yet.
func (b *block) intent(e *entry, contents []byte, amongOthers bool) (intent writes.Intent, ok bool) {
	got, raw := b.cut(e, contents)
	onlyKeeps := false // the bits that are left may be another client's
	if b.function == maskWrite {
		m := mask{got.first - e.first, binary.BigEndian.Uint16(contents), binary.BigEndian.Uint16(contents[2:])}
		if e.latch == nil && e.place != nil {
			return e.merged(m), true
		}
		b.server.serving.RLock()
		got, raw = e.span, slices.Clone(e.data)
		b.server.serving.RUnlock()
		m.apply(raw)
		onlyKeeps = m.or&^m.and == 0
	}
	switch {
	case e.cell == nil:
		b.server.show(e.latch, binary.BigEndian.Uint16(raw))
		return intent, false
	case e.place == nil:
		return e.unwritable(raw, b.server.image, amongOthers)
	case !e.isWhole(got, raw) && !b.route.SplitWrites:
		return refusal(point.Value{}, point.NotWritable, "only part of the value came; write "+e.addresses()+" in one request"), true
	}
	if raw = b.assemble(e, got, raw); raw == nil {
		return intent, false
	}
	if e.place.rivalry.note(b.conn, raw) {
		b.server.notice(b.addr, "modbus: two connections from one address keep writing different values to "+e.cell.Name()+
			"; they count as one client, so each change is sent; let only one write it, or give each an IP address of its own")
	}
	if e.latch == nil {
		return e.setting(raw), true
	}
	intent, number := e.command(raw)
	if !intent.Refusal.Failed() {
		b.server.show(e.latch, number)
	}
	return intent, number == 0 || !onlyKeeps
}

func (b *block) item(e *entry, intent writes.Intent) image.Item {
	if e.place != nil {
		intent.Place, intent.Trigger = e.place.number, e.Trigger
		intent.MustArm = e.Point.HasTrigger() && !b.admittedBy(e.place.origin)
	}
	return image.Item{Cell: e.cell, Intent: intent}
}

// admittedBy reports whether the client could have made this request under the
// first plan. If only a reload lets it through, the 1 that it holds is no edge.
func (b *block) admittedBy(origin *plan.Modbus) bool {
	return origin != nil && slices.ContainsFunc(origin.Listeners, func(l plan.Listener) bool {
		_, listed := l.UnitIDs[b.unit]
		return l.Listen == b.route.Listen && mayWrite(&l, b.addr) && (listed || !b.route.units[b.unit].shared)
	})
}

// isShutOut reports whether a client could not repeat its last write under the present routes.
func (s *Server) isShutOut(client string, way uint64) bool {
	name, isOurs := strings.CutPrefix(client, clientPrefix)
	addr, _ := netip.ParseAddr(name)
	return isOurs && !slices.ContainsFunc(s.endpoints, func(e *endpoint) bool {
		r := e.route.Load()
		return e.number == way>>8 && r.units[uint8(way)] != nil && mayWrite(r.Listener, addr)
	})
}

// show has a command's or a watchdog's addresses read as the number that was last written.
func (s *Server) show(l *latch, number uint16) {
	if l.last != number {
		s.serving.Lock()
		defer s.serving.Unlock()
		l.show(number)
	}
}
