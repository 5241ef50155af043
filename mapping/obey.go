package mapping

import (
	"time"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/point"
)

// This file reads the keys that tell whether an instrument has obeyed a write.

const (
	defaultSettle = time.Second
	longestSettle = time.Minute
)

func readSettle(t *conf.Table, fallback time.Duration) time.Duration {
	settle := t.Duration("settle", fallback)
	if settle > longestSettle {
		t.Errorf("settle", "settle is at most a minute; for an effect that takes longer, let the PLC watch the reading")
		return fallback
	}
	return settle
}

// readObedience runs after the protocol has completed the points, since a
// condition is parsed by its point's type, and a protocol may verify by default.
func (pr *profile) readObedience(p *point.Point, t, root *conf.Table) {
	p.Obedience = point.Obedience{
		Requires:      pr.readConditions(t.Table("requires")),
		Expect:        pr.readExpect(p, t),
		Unless:        pr.readConditions(t.Table("unless")),
		UndoneWhen:    pr.readSigns(t, "undone_when"),
		Verify:        t.Bool("verify", root.Bool("verify", p.Verify)),
		Settle:        readSettle(t, readSettle(root, defaultSettle)),
		Advice:        t.Text("advice", ""),
		ChangesItself: t.Bool("changes_itself", false),
	}
	if t.Failed("access") {
		return
	}
	// What is inherited goes quietly when the profile changes the access that it is about.
	isOwn := func(key string) bool { return t.Has(key) && !pr.inherits(t, key) }
	if p.Access != point.Command {
		p.UndoneWhen = nil
	}
	isSetting := p.Access == point.ReadWrite || p.Access == point.WriteOnly
	p.ChangesItself = p.ChangesItself && (isSetting || isOwn("changes_itself"))
	for _, key := range []string{"requires", "expect", "settle"} {
		if isOwn(key) && !p.Access.Writable() {
			t.Errorf(key, "%s is about writes, and %s is read-only; remove it, or set access", key, p.Name)
		}
	}
	if t.Has("unless") && !t.Has("expect") {
		t.Errorf("unless", "unless is an exception to expect; add that, or remove it")
	}
	if isOwn("undone_when") && p.Access != point.Command {
		t.Errorf("undone_when", `undone_when is about stops, and %s is no command; remove it, or set access = "command"`, p.Name)
	}
	if p.ChangesItself && !isSetting {
		t.Errorf("changes_itself", `changes_itself is about settings, and %s is none; remove it, or set access = "rw"`, p.Name)
	}
}

// readRole reads what a point is to its instrument: part of its identity, or a stop or start.
func readRole(p *point.Point, t *conf.Table) string {
	roles := []string{"manufacturer", "model", "serial_number", "firmware", point.RoleStop, point.RoleStart, point.RoleNone}
	i := t.Choice("role", -1, roles...)
	if i < 0 {
		return ""
	}
	role := roles[i]
	if (role == point.RoleStop || role == point.RoleStart) && p.Access != point.Command && !t.Failed("access") {
		t.Errorf("role", `%s cannot be a %s, since it is no command; add access = "command", or remove role`, p.Name, role)
	}
	return role
}
