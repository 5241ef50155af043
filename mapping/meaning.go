package mapping

import (
	"math"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
)

// This file reads the keys that say what a reading depends on. They are the same in every protocol.

// mostDepth is how long a chain of points that depend on each other may be.
const mostDepth = 4

// readDependencies takes the names as they were typed. A protocol may then claim
// quality_from for a field of its replies, by clearing it.
func readDependencies(p *point.Point, t *conf.Table) {
	p.SameAs, p.QualityFrom = t.Text("same_as", ""), t.Text("quality_from", "")
	p.DecimalsFrom, p.ExponentFrom = t.Text("decimals_from", ""), t.Text("exponent_from", "")
	if p.SameAs == "" && p.DecimalsFrom+p.ExponentFrom != "" && p.Type == 0 {
		p.Type = point.Float32
	}
}

// withoutCopies takes the points with same_as out of the profile, so that its
// protocol does not see them, and returns the tables of the rest.
func withoutCopies(p *plan.Profile, tables []*conf.Table) (rest []*conf.Table) {
	all := p.Points
	p.Points = nil
	for i, pt := range all {
		if pt.SameAs == "" {
			p.Points, rest = append(p.Points, pt), append(rest, tables[i])
		}
	}
	return rest
}

// addCopies puts each point with same_as behind its original, and gives it that one's form.
func (pr *profile) addCopies(declared []*point.Point, tables []*conf.Table) {
	originals := indexOf(pr.Profile)
	copies := map[*point.Point][]*point.Point{}
	for i, p := range declared {
		if p.SameAs == "" {
			continue
		}
		t, original := tables[i], originals.askable(p.SameAs)
		if lost := pr.lostSource(p, t, originals); lost != "" {
			leaveOut(t, "same_as", p.Name, lost)
			t.Skip()
			continue
		}
		if original == nil {
			t.Errorf("same_as", "same_as must name a point that the instrument is asked for, without side effect; %q is none", p.SameAs)
			t.Skip()
			continue
		}
		for _, key := range []string{"command", "type", "count", "length", "access", "poll", "enum", "unit", "unit_from",
			"side_effect", "decimals_from", "exponent_from"} {
			if t.Has(key) {
				t.Errorf(key, "%s takes its reading from %s; remove %s, or give it there", p.Name, original.Name, key)
			}
		}
		p.SameAs, p.Type, p.Count, p.Length, p.Class = original.Name, original.Type, original.Count, original.Length, original.Class
		p.Enum, p.Unit, p.UnitFrom = original.Enum, original.Unit, original.UnitFrom
		p.Event, p.Counts = original.Event, original.Counts
		p.Min, p.Max = t.Float("min", original.Min), t.Float("max", original.Max)
		copies[original] = append(copies[original], p)
	}
	var all []*point.Point
	for _, p := range pr.Points {
		all = append(append(all, p), copies[p]...)
	}
	pr.Points = all
}

// lostSource names a point that an inherited copy is made of, and that the profile does not let it ask for.
// Such a copy exists for its conditions, so it must not be served without one of them.
func (pr *profile) lostSource(p *point.Point, t *conf.Table, originals *index) string {
	if !pr.inherits(t, "same_as") {
		return ""
	}
	if originals.askable(p.SameAs) == nil {
		return p.SameAs
	}
	conditions := t.Table("valid_when")
	for _, name := range conditions.Keys() {
		if pr.inherits(conditions, name) && !isTakenBack(conditions, name) && pr.declared.askable(name) == nil {
			return name
		}
	}
	return ""
}

// resolveMeanings completes the points, once the protocol has. tables has each one's keys.
func (pr *profile) resolveMeanings(root *conf.Table, tables map[*point.Point]*conf.Table) {
	if root.Kind("identity") == conf.KindTable { // any other belongs to the protocol
		pr.Identity = pr.readConditions(root.Table("identity"))
	}
	for _, p := range pr.Points {
		pr.resolveMeaning(p, tables[p])
	}
	pr.checkEvents(root, tables)
	depths := map[*point.Point]int{}
	for _, p := range pr.Points {
		if pr.depth(p, depths) > mostDepth {
			tables[p].Errorf("", "%s depends on itself, or on a chain of more than %d other points; look at same_as, valid_when and the keys that end in _from", p.Name, mostDepth)
		}
	}
}

// resolveMeaning checks the names, and reads the keys that need the other points.
func (pr *profile) resolveMeaning(p *point.Point, t *conf.Table) {
	p.ValidWhen = pr.readSigns(t, "valid_when")
	if p.QualityFrom != "" && pr.isGone(t, "quality_from", p.QualityFrom) {
		p.QualityFrom = ""
	}
	whole := func(key string, name *string) {
		if *name == "" {
			return
		}
		source := pr.known.askable(*name)
		if source == nil || source.Count > 0 || source.Type == point.String || source.Type.IsFloat() {
			if key == "quality_from" && pr.inherits(t, key) {
				leaveOut(t, key, key, *name)
			} else {
				t.Errorf(key, "%s must name a point of this profile with one whole number, which can be read without side effect; %q is none", key, *name)
			}
			*name = ""
			return
		}
		*name = source.Name
	}
	if !p.Qualities.Given() && p.QualityFrom != "" {
		if t.Has("quality_bits") || t.Require("quality", "say what the status means, as in quality = { good = 0, over_range = 2 }") {
			p.Qualities = plan.ReadQualities(t)
		}
	}
	whole("quality_from", &p.QualityFrom)
	pr.followQualities(p, t)
	whole("decimals_from", &p.DecimalsFrom)
	whole("exponent_from", &p.ExponentFrom)
	for _, key := range []string{"valid_when", "quality_from"} {
		switch {
		case !t.Has(key) || p.Access.Readable():
		case pr.inherits(t, key):
			p.ValidWhen, p.QualityFrom = nil, ""
		default:
			t.Errorf(key, "%s is about readings, and %s cannot be read; for a condition on a write, use requires", key, p.Name)
		}
	}
	for _, key := range []string{"decimals_from", "exponent_from"} {
		if t.Has(key) && !p.Type.IsFloat() {
			t.Errorf(key, `with %s, %s can have fractions; use type = "float32"`, key, p.Name)
		}
	}
}

// depth is the length of the longest chain on which p depends. depths remembers what has been worked out.
func (pr *profile) depth(p *point.Point, depths map[*point.Point]int) int {
	names := p.DependsOn()
	if p.SameAs != "" {
		names = append(names, p.SameAs)
	}
	if known, ok := depths[p]; ok || len(names) == 0 {
		return known
	}
	depths[p] = math.MaxInt16 // for whoever comes back here
	depth := 0
	for _, name := range names {
		if other := pr.known.askable(name); other != nil {
			depth = max(depth, 1+pr.depth(other, depths))
		}
	}
	depths[p] = depth
	return depth
}
