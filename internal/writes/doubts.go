package writes

import (
	"slices"
	"time"

	"instrument-bridge/internal/model/point"
)

// The pause before a setting in doubt is read again doubles from firstReread to lastReread:
// five questions in 8 s, after which the polls take over.
const firstReread, lastReread = 250 * time.Millisecond, 4 * time.Second

// doubt is a setting that was sent and not seen to arrive. The instrument may yet show it, and
// the old value would stay good until the next slow poll. It goes by names, to outlast any reload.
type doubt struct {
	device, point string
	sent          point.Value
	pause         time.Duration
	due           Time
}

// doubt notes a write that has its verdict, in place of any earlier one to the same point.
func (m *Machine) doubt(it *item) {
	p := it.Point
	if !p.readsBack() || !it.reply.Spent {
		return
	}
	d := &doubt{p.device.name, p.spec.Name, it.value, firstReread, m.now + firstReread}
	m.doubts = slices.DeleteFunc(m.doubts, func(old *doubt) bool { return old.device == d.device && old.point == d.point })
	moved := it.before.good() && p.sample.good() && p.sample.Value != it.before.Value
	if rounded := moved && rounds(p.spec, it.step, it.value, p.sample.Value); !rounded && !p.shows(it.value) && p.canBeCompared() {
		m.doubts = append(m.doubts, d)
	}
}

func (p *Point) shows(v point.Value) bool { return p.sample.good() && p.spec.Same(p.sample.Value, v) }

// reread asks for the settings in doubt that are due. No item waits for those reads.
func (m *Machine) reread() {
	m.doubts = slices.DeleteFunc(m.doubts, func(d *doubt) bool {
		if m.now < d.due {
			return false
		}
		var p *Point
		if device := m.Device(d.device); device != nil {
			p = device.Point(d.point)
		}
		if p == nil || !p.readsBack() || p.shows(d.sent) || p.sample.Ignored {
			return true
		}
		if p.device.reachable() {
			m.lastJob++
			m.do(Read{Job{ID: m.lastJob, Point: p}})
		}
		d.pause *= 2
		d.due = m.now + d.pause
		return d.pause > lastReread
	})
}
