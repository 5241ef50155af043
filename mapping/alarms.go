package mapping

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"
	"unicode/utf8"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
)

// This file reads a profile's [alarm.NAME] and the alarm key of a map's entry.

const (
	maxProfileAlarms = 100
	maxDeviceAlarms  = 200
	maxAlarmText     = 120 // characters
	notAnsweringName = "not_answering"
)

// readAlarms reads the instrument's own faults and warnings.
func (pr *profile) readAlarms(all *conf.Table) {
	for _, key := range all.Keys() {
		if all.Dropped(key) {
			continue
		}
		t := all.Table(key)
		switch {
		case t == nil:
		case len(pr.Alarms) == maxProfileAlarms:
			all.Errorf(key, "with %s the profile has more than the limit of %d alarms; let one alarm stand for several, with code and codes", key, maxProfileAlarms)
			t.Skip()
			all.Skip()
			return
		case conf.Fold(key) == notAnsweringName:
			all.Errorf(key, "every device has an alarm named %s; rename this one", notAnsweringName)
			t.Skip()
		default:
			var a *plan.Alarm
			read := func() { a = pr.readAlarm(readName(all, key), t) }
			if !pr.inherits(all, key) {
				read()
			} else if !pr.report.Try(read) {
				leaveOut(all, key, "alarm."+key, t.Text("point", ""))
				a = nil
			}
			if a != nil {
				pr.Alarms = append(pr.Alarms, a)
			} else {
				t.Skip()
			}
		}
	}
}

// readAlarm returns nil if the alarm has no point to look at. An inherited one is then left
// out, since a profile may take out or change a point without a thought for its alarms.
func (pr *profile) readAlarm(name string, t *conf.Table) *plan.Alarm {
	if !t.Require("point", `add the point that shows the fault, such as point = "error_code"`) {
		return nil
	}
	p := pr.alarmPoint(t, "point")
	if p == nil {
		return nil
	}
	a := &plan.Alarm{Name: name, Kind: plan.Reported, Point: p.Name, Text: cmp.Or(p.Description, name)}
	readAlarmKeys(a, t, plan.SeverityFault)
	pr.readCause(a, p, t)

	code := p
	if t.Has("code") {
		code = pr.alarmPoint(t, "code")
	}
	if code == nil {
		t.Skip()
		return a
	}
	if t.Has("code") || t.Has("codes") || code.Type != point.Bool && a.Bits == 0 && len(a.Is) != 1 {
		a.Code, a.Hex, a.Codes = code.Name, t.Bool("hex", false), pr.readCodes(code, t.Table("codes"))
	}
	return a
}

func (pr *profile) alarmPoint(t *conf.Table, key string) *point.Point {
	name := t.Text(key, "")
	if p := pr.known.askable(name); p != nil && p.Count == 0 {
		return p
	}
	if _, was := pr.declared.name(name); was && !pr.known.has(name) || pr.pointTables.Dropped(name) {
		return nil
	}
	t.Errorf(key, "%s = %q must name a point of this profile that is no array, and can be read without side effect", key, name)
	return nil
}

func (x *index) has(name string) bool {
	_, ok := x.name(name)
	return ok
}

// readCause reads which values of p raise the alarm: by default, any but 0 or empty text.
func (pr *profile) readCause(a *plan.Alarm, p *point.Point, t *conf.Table) {
	given := slices.DeleteFunc([]string{"is", "is_not", "bits", "starts_with"}, func(key string) bool { return !t.Has(key) })
	for _, key := range given[min(1, len(given)):] {
		t.Errorf(key, "%s has both %s and %s; keep one, or make two alarms", a.Name, given[0], key)
	}
	switch key := cmp.Or(given...); key {
	case "is", "is_not":
		var c point.Condition
		if !pr.inherits(t, key) {
			c, _ = plan.ReadCondition(t, key, p)
		} else if c.Values = pr.followAll(t, key, p); c.Values == nil {
			t.Errorf(key, "%s has none of these values; give the alarm anew", p.Name)
		}
		if a.Is = c.Values; key == "is_not" {
			a.Is, a.IsNot = nil, c.Values
		}
	case "bits":
		if p.Type == point.String || p.Type == point.Bool || p.Type.IsFloat() {
			t.Errorf(key, "%s is a %s, which has no bits; use is", p.Name, p.Type)
			return
		}
		for _, bit := range t.Ints(key, 0, int64(16*p.Type.Words()-1)) {
			a.Bits |= 1 << bit
		}
		if a.Bits == 0 {
			t.Errorf(key, "bits needs the number of a bit, counted from 0, such as bits = [3]")
		}
	case "starts_with":
		if a.Prefix = t.Exact(key, ""); p.Type != point.String || a.Prefix == "" {
			t.Errorf(key, "starts_with needs some text, and a point that is a string; for a number use is")
		}
	default:
		zero, _ := point.OfUint(0).Fit(p.Type)
		if p.Type == point.String {
			zero = point.OfText("")
		}
		a.IsNot = []point.Value{zero}
	}
}

func (pr *profile) readCodes(code *point.Point, t *conf.Table) map[string]string {
	codes := map[string]string{}
	for _, key := range t.Keys() {
		if pr.inherits(t, key) && code.Enum != nil {
			text := readAlarmText(t, key, "")
			for _, v := range pr.follow(t, key, code, key) {
				codes[v.String()] = text
			}
			continue
		}
		v, err := code.Parse(key)
		fitted, fits := v.Fit(code.Type)
		if err != nil || !fits {
			t.Errorf(key, "%s is no value of %s; write a number (0x1C for hexadecimal) or a name of its enum", key, code.Name)
			continue
		}
		codes[fitted.String()] = readAlarmText(t, key, "")
	}
	return codes
}

// readAlarmKeys reads the keys that profiles and maps have in common.
func readAlarmKeys(a *plan.Alarm, t *conf.Table, severity uint16) {
	a.Text = readAlarmText(t, "text", a.Text)
	a.Delay = readDuration(t, "delay", 0, 0, 24*time.Hour)
	if t.Kind("severity") == conf.KindText {
		a.Severity = [...]uint16{plan.SeverityWarning, plan.SeverityFault}[t.Choice("severity", 0, "warning", "fault")]
	} else {
		a.Severity = uint16(t.Int("severity", int64(severity), 1, 1000))
	}
}

func readAlarmText(t *conf.Table, key, fallback string) string {
	text := t.Text(key, fallback)
	if t.Has(key) && (text == "" || utf8.RuneCountInString(text) > maxAlarmText) {
		t.Errorf(key, "%s must have 1 to %d characters", key, maxAlarmText)
	}
	return text
}

// inheritAlarms gives a device the alarms that it has before its map is read.
func (d *device) inheritAlarms() {
	d.Alarms = append([]*plan.Alarm{{
		Name: notAnsweringName, Kind: plan.NotAnswering, Point: d.Points[point.StatusLink].Name,
		Text: "Not answering", Severity: plan.SeverityFault,
	}}, d.Profile.Alarms...)
	if !d.keys.Has("ignore_alarms") {
		return
	}
	var names []string
	for _, a := range d.Alarms {
		names = append(names, a.Name)
	}
	for _, i := range d.keys.Choices("ignore_alarms", names...) {
		d.Alarms = slices.DeleteFunc(d.Alarms, func(a *plan.Alarm) bool { return a.Name == names[i] })
	}
}

// readLimits reads an entry's alarm key, whose numbers are in the entry's unit.
func (d *device) readLimits(s *slot, entry *conf.Table) {
	p := s.Point
	for _, t := range entry.Tables("alarm") {
		high, low, hysteresis := t.Float("high", math.Inf(1)), t.Float("low", math.Inf(-1)), t.Float("hysteresis", 0)
		a := plan.Alarm{Point: p.Name, Hysteresis: hysteresis, Unit: cmp.Or(s.Unit, p.Unit)}
		readAlarmKeys(&a, t, plan.SeverityLimit)
		switch {
		case p.Type == point.String || p.Type == point.Bool || p.Count > 0:
			t.Errorf("", "%s is a %s, and limits need a single number; a profile's [alarm.NAME] can look at other points", s.Name, p.Type.Sized(p.Count, p.Length))
		case !p.Access.Readable() || p.SideEffect && p.Poll == 0:
			t.Errorf("", "%s is not polled, so its alarm could never be raised; remove alarm", s.Name)
		case !t.Has("high") && !t.Has("low"):
			t.Require("high", "add high, low or both, such as alarm = { high = 1e-6 }")
		case low >= high:
			t.Errorf("low", "the alarm of %s has a low that is not below its high; swap them", s.Name)
		case hysteresis < 0 || hysteresis >= high-low:
			t.Errorf("hysteresis", "hysteresis must be 0 or more, and less than the distance between low and high")
		case len(d.Alarms)+2 > maxDeviceAlarms:
			t.Errorf("", "with %s, %s is at the limit of %d alarms; remove some", s.Name, d.Name, maxDeviceAlarms)
		default:
			if a.Unit == "" && p.UnitFrom != "" {
				t.Warnf("", "the limits of %s change their meaning when %s is changed at the instrument; add unit to this entry", s.Name, p.UnitFrom)
			}
			d.addLimit(a, s.Name, plan.HighLimit, high)
			d.addLimit(a, s.Name, plan.LowLimit, low)
		}
	}
}

// addLimit adds an alarm named like leak_rate_high, or leak_rate_high_2, unless its limit is left out.
func (d *device) addLimit(a plan.Alarm, name string, kind plan.AlarmKind, limit float64) {
	if math.IsInf(limit, 0) {
		return
	}
	first := name + "_" + string(kind)
	a.Name, a.Kind, a.Limit = first, kind, limit
	for n := 2; slices.ContainsFunc(d.Alarms, func(other *plan.Alarm) bool { return other.Name == a.Name }); n++ {
		a.Name = fmt.Sprintf("%s_%d", first, n)
	}
	d.Alarms = append(d.Alarms, &a)
}
