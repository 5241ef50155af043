package mapping

import (
	"hash"
	"slices"
	"strings"

	"instrument-bridge/internal/model/conf"
)

// A profile that has gained points lists them under yields. A file that was written
// before may have such a name for a point of its own, which then keeps it.

// referring are the keys whose values are the names of points.
var referring = []string{"affects", "same_as", "unit_from", "quality_from", "decimals_from", "exponent_from", "above", "point", "code", "read", "yields"}

// yield renames the profile's listed points whose names are taken, to bridge_zero_on, say.
func yield(root *conf.Table, taken func(name string) bool) {
	for _, name := range root.Texts("yields") {
		if taken(name) {
			root.Rename(name, freeName(name, func(name string) bool { return taken(name) || root.Table("point").Has(name) }), referring)
		}
	}
}

// yieldTo is yield for the names that a map has taken, which make it another profile.
func yieldTo(taken []string, root *conf.Table, digest hash.Hash) {
	yield(root, func(name string) bool { return slices.Contains(taken, name) })
	digest.Write([]byte(strings.Join(taken, "\n")))
}

// definedIn says which names a profile gives a whole definition, as a point or an example of its own.
func definedIn(root, base *conf.Table) func(name string) bool {
	return func(name string) bool {
		if examples := root.Table("example"); examples.Kind(name) == conf.KindTable && examples.Table(name).Has("exchange") && base.Table("example").Has(name) {
			return true
		}
		points, inherited := root.Table("point"), base.Table("point")
		if points.Kind(name) != conf.KindTable {
			return false
		}
		t := points.Table(name)
		if inherited.Kind(name) == conf.KindTable && inherited.Table(name).Has("same_as") { // which asks nothing itself
			return t.Has("command") || t.Has("read") || t.Has("write") || t.Has("ascii")
		}
		return t.Has("command") && (t.Has("type") || t.Has("access") || t.Has("enum"))
	}
}

// namesCommand reports whether a map gives the name to a command of the instrument.
func namesCommand(entries *conf.Table, name string) bool {
	kind := entries.Kind(name)
	return (kind == conf.KindTable || kind == conf.KindList) &&
		slices.ContainsFunc(entries.Tables(name), func(t *conf.Table) bool { return t.Has("command") })
}

// takenBy lists the names that the profile yields to a device's map.
func (p *profile) takenBy(device *conf.Table) []string {
	return slices.DeleteFunc(slices.Clone(p.yields), func(name string) bool {
		return device.Kind("map") != conf.KindTable || !namesCommand(device.Table("map"), name)
	})
}
