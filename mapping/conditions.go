package mapping

import (
	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
)

// askable finds a point that the bridge may read whenever it needs to; nil if there is none.
func (x *index) askable(name string) *point.Point {
	if i, ok := x.name(name); ok && !x.points[i].Status && x.points[i].Access.Readable() && !x.points[i].SideEffect {
		return x.points[i]
	}
	return nil
}

// readConditions reads a table such as { trigger = "bus", state = ["off", "paused"] }.
// It leaves out an inherited condition that the profile takes back with an empty
// list, or whose point is gone.
func (pr *profile) readConditions(t *conf.Table) (all []point.Condition) {
	defer t.Skip() // each key is a point's name
	for _, name := range t.Keys() {
		all = append(all, pr.readCondition(t, name)...)
	}
	return all
}

// readSigns is readConditions for those that only look at the instrument: valid_when, expect and undone_when.
// An inherited one follows what the profile has made of its point. It has no values if those are lost, and never holds.
func (pr *profile) readSigns(parent *conf.Table, key string) (all []point.Condition) {
	t := parent.Table(key)
	defer t.Skip()
	for _, name := range t.Keys() {
		switch p := pr.known.askable(name); {
		case !pr.inherits(t, name) || pr.isVoid(t, name):
			all = append(all, pr.readCondition(t, name)...)
		case p == nil:
			leaveOut(t, name, key+"."+name, name)
		default:
			c := point.Condition{Point: p, Values: pr.followAll(t, name, p)}
			if all = append(all, c); c.Values == nil {
				t.Warnf(name, "in the extending profile %s has none of these values, so this condition never holds; give it anew there", name)
			}
		}
	}
	return all
}

func (pr *profile) readCondition(t *conf.Table, name string) []point.Condition {
	if !pr.isVoid(t, name) {
		if c, ok := plan.ReadCondition(t, name, pr.known.askable(name)); ok {
			return []point.Condition{c}
		}
	}
	return nil
}

func (pr *profile) isVoid(t *conf.Table, name string) bool {
	return isTakenBack(t, name) || pr.isGone(t, name, name)
}

func isTakenBack(t *conf.Table, name string) bool {
	return t.Kind(name) == conf.KindList && len(t.Texts(name)) == 0
}

// isGone reports whether the key names a point that the protocol has removed, or
// that the profile has taken out of the one that it extends.
func (pr *profile) isGone(t *conf.Table, key, name string) bool {
	if _, is := pr.known.name(name); is {
		return false
	}
	_, was := pr.declared.name(name)
	dropped := pr.pointTables.Dropped(name)
	if dropped {
		t.Warnf(key, "%s is taken out, so what depends on it goes unchecked; keep it if the instrument has it", name)
	}
	return was || dropped
}
