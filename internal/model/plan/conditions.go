package plan

import (
	"strconv"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/point"
)

// ReadCondition reads one key of a table such as { trigger = "bus", state = ["off", "paused"] }.
// p is the point of that name, or nil if the bridge may not read one whenever it needs to.
func ReadCondition(t *conf.Table, name string, p *point.Point) (c point.Condition, ok bool) {
	texts := ValueTexts(t, name)
	if p == nil || len(texts) == 0 {
		t.Errorf(name, "%s must be a point of this profile that can be read without side effect, with its value", name)
		return c, false
	}
	c.Point = p
	for _, text := range texts {
		v, err := p.Parse(text)
		if err == nil {
			v, err = p.Accept(v)
		}
		if err != nil {
			t.Errorf(name, "%s: %v", name, err)
		}
		c.Values = append(c.Values, v)
	}
	return c, true
}

// ValueTexts are the values of one key of such a table, as they were written.
func ValueTexts(t *conf.Table, key string) []string {
	switch t.Kind(key) {
	case conf.KindBool:
		return []string{strconv.FormatBool(t.Bool(key, false))}
	case conf.KindInt, conf.KindFloat:
		return []string{point.OfFloat(t.Float(key, 0)).String()}
	}
	return t.Texts(key)
}
