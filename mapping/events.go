package mapping

import (
	"slices"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/point"
)

// checkEvents refuses what would have to ask for a point that comes only with an
// event, and an event that would have to wait for another reading.
func (pr *profile) checkEvents(root *conf.Table, tables map[*point.Point]*conf.Table) {
	for _, c := range pr.Identity {
		if c.Point.Event != "" {
			root.Errorf("identity", "%s comes only now and then, so it cannot be compared on connecting; remove it from identity", c.Point.Name)
		}
	}
	for _, p := range pr.Points {
		for _, name := range p.DependsOn() {
			if other := pr.known.askable(name); other != nil && other.Event != p.Event {
				tables[p].Errorf("", "%s depends on %s, and only one of them comes with an event, so they cannot be read together; "+
					"take both from one message, or remove the key that names %[2]s", p.Name, name)
			}
		}
		for _, c := range slices.Concat(p.Requires, p.Expect, p.Unless, p.UndoneWhen) {
			if c.Point.Event != "" {
				tables[p].Errorf("", "%s comes only now and then, so it cannot be read to check a write of %s; remove that condition", c.Point.Name, p.Name)
			}
		}
	}
}
