package mapping

import (
	"cmp"
	"math"
	"slices"
	"time"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
)

// profile is a compiled profile, with what its devices share.
type profile struct {
	*plan.Profile
	yields []string
	known  *index // the status points, then the profile's
	*sources
	blocks [2]block
}

// sources are kept only while a profile is compiled, as they would keep every parsed file.
type sources struct {
	declared                *index // the points before the protocol has removed any
	pointTables, enumTables *conf.Table
	originals               map[string]*conf.Table // the built-in profiles under a user's; nil for a built-in one
	report                  *conf.Report
}

func defaultSerial() plan.Serial {
	return plan.Serial{Baud: 9600, DataBits: 8, Parity: 'N', StopBits: 1}
}

// orElse fills in what s leaves zero.
func orElse(s, fallback plan.Serial) plan.Serial {
	return plan.Serial{
		Baud: cmp.Or(s.Baud, fallback.Baud), DataBits: cmp.Or(s.DataBits, fallback.DataBits),
		Parity: cmp.Or(s.Parity, fallback.Parity), StopBits: cmp.Or(s.StopBits, fallback.StopBits),
	}
}

func (lib *library) compile(p *plan.Profile, root *conf.Table) *profile {
	p.Description = root.Text("description", "")
	p.Manufacturer = root.Text("manufacturer", "")
	p.Model = root.Text("model", "")
	p.Manual = root.Text("manual", "")
	p.Poll = readPeriod(root, "poll", 500*time.Millisecond)
	p.Timeout = readTimeout(root, "timeout", time.Second)
	p.Address = readAddressRule(root.Table("address"))

	serial := root.Table("serial")
	p.Serial = orElse(readSerial(serial), defaultSerial())
	p.Bauds = []int{p.Serial.Baud}
	for _, baud := range serial.Ints("bauds", lowestBaud, highestBaud) {
		if len(p.Bauds) < 64 && !slices.Contains(p.Bauds, int(baud)) {
			p.Bauds = append(p.Bauds, int(baud))
		}
	}

	names := make([]string, len(lib.protocols))
	for i, protocol := range lib.protocols {
		names[i] = protocol.Name
	}
	root.Require("protocol", "give one of "+conf.OneOf(names))
	protocol := root.Choice("protocol", -1, names...)
	tables, complete := lib.readPoints(p, root)
	if protocol < 0 || !complete {
		// There is no telling the protocol's keys from misspelt ones.
		for _, t := range append(tables, root) {
			t.Skip()
		}
		return nil
	}
	p.Protocol = names[protocol]
	compiled := &profile{Profile: p, yields: root.Texts("yields"), known: indexOf(p),
		sources: &sources{pointTables: root.Table("point"), enumTables: root.Table("enum"), report: lib.report}}
	if root.BuiltIn("") == "" {
		compiled.originals = map[string]*conf.Table{}
	}
	for i, t := range tables {
		compiled.resolveNames(p.Points[i], t, lib.report)
	}
	compiled.respellUnits()
	declared := compiled.known
	compiled.declared = declared
	points := p.Points
	p.Dialect = lib.protocols[protocol].Compile(p, root, withoutCopies(p, tables))
	compiled.addCopies(points, tables)
	// The protocol may have completed points, and removed those that it cannot reach.
	compiled.known = indexOf(p)
	kept := map[*point.Point]*conf.Table{}
	for i, pt := range points {
		if _, ok := compiled.known.name(pt.Name); ok {
			kept[pt] = tables[i]
			checkPoint(pt, tables[i])
			compiled.readObedience(pt, tables[i], root)
		} else {
			tables[i].Table("valid_when").Skip()
		}
	}
	compiled.resolveMeanings(root, kept)
	compiled.readAlarms(root.Table("alarm"))
	p.Glossary = readGlossary(p, root)
	p.Assumptions = compiled.readAssumptions(root)
	p.Examples = compiled.readExamples(root.Table("example"))
	compiled.readBlocks(root, declared, lib.report)
	compiled.sources = nil
	return compiled
}

func indexOf(p *plan.Profile) *index { return newIndex(withStatus(p.Points)) }

func readAddressRule(t *conf.Table) *plan.AddressRule {
	if t == nil {
		return nil
	}
	lowest := t.Station("min", 0, 0, math.MaxUint64)
	highest := t.Station("max", max(lowest, 255), lowest, math.MaxUint64)
	return &plan.AddressRule{Min: lowest, Max: highest, HasDefault: t.Has("default"), Hex: t.Bool("shown_hex", false),
		Default: t.Station("default", 0, lowest, highest), Scan: t.Stations("scan", lowest, highest)}
}
