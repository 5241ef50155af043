package mapping

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"path/filepath"
	"slices"
	"strings"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/plan"
	"instrument-bridge/profiles"
)

const maxExtends = 8

// library finds profiles, and compiles each once.
type library struct {
	report    *conf.Report
	access    Access
	protocols []plan.Protocol
	compiled  map[string]*profile // nil for one with mistakes

	points, copied int // what the profiles have used of their limits
}

func newLibrary(protocols []plan.Protocol, access Access) *library {
	return &library{report: &conf.Report{}, access: access, protocols: protocols, compiled: map[string]*profile{}}
}

// origin is where the text of a profile is.
type origin struct {
	name    string // of a built-in profile, or the path as it was written
	file    string
	builtIn bool
}

func locate(name, dir string) origin {
	name = strings.TrimSpace(name)
	if folded := conf.Fold(name); !strings.ContainsAny(name, `/\`) && !strings.HasSuffix(folded, ".toml") {
		return origin{name: folded, file: "profiles/" + folded + ".toml", builtIn: true}
	}
	return origin{name: name, file: relativeTo(dir, name)}
}

func (o origin) identity() string {
	if o.builtIn {
		return o.name
	}
	return absolute(".", o.file)
}

func (o origin) read(access Access) ([]byte, error) {
	if !o.builtIn {
		data, err := access.readProfile(o.file)
		if err == nil {
			return data, nil
		}
		if stem := strings.TrimSuffix(conf.Fold(filepath.Base(o.file)), ".toml"); slices.Contains(profiles.Names(), stem) {
			return nil, fmt.Errorf("the profile %s cannot be read: %w; the built-in one is named %q", o.file, err, stem)
		}
		return nil, fmt.Errorf("the profile %s cannot be read: %w", o.file, err)
	}
	if data, ok := profiles.Source(o.name); ok {
		return data, nil
	}
	if name, ok := conf.Nearest(o.name, profiles.Names()); ok {
		return nil, fmt.Errorf("there is no built-in profile %q; did you mean %q?", o.name, name)
	}
	return nil, fmt.Errorf(`there is no built-in profile %q; 'bridge profiles' lists them, and a file of your own is named like "./mine.toml"`, o.name)
}

// profile returns a compiled profile, or nil once its mistakes are in the
// report. The error is for a profile that cannot be found. It yields the taken names.
func (lib *library) profile(name, dir string, taken ...string) (*profile, error) {
	o := locate(name, dir)
	key := strings.Join(append([]string{o.identity()}, taken...), "\n")
	if p, ok := lib.compiled[key]; ok {
		return p, nil
	}
	if p := lib.access.Compiled[key]; p != nil {
		return p, nil
	}
	before, digest := lib.report.Mistakes(), sha256.New()
	root, err := lib.open(o, digest, nil)
	if err != nil {
		return nil, err
	}
	var p *profile
	if root != nil {
		yieldTo(taken, root, digest)
		p = lib.compile(&plan.Profile{Name: o.name, Digest: hex.EncodeToString(digest.Sum(nil))}, root)
	}
	if lib.report.Mistakes() > before {
		p = nil
	}
	lib.compiled[key] = p
	if o.builtIn && lib.access.Compiled != nil {
		lib.access.Compiled[key] = p
	}
	return p, nil
}

// open returns the root table of a profile, laid over those that it extends.
func (lib *library) open(o origin, digest hash.Hash, extending []string) (*conf.Table, error) {
	switch {
	case slices.Contains(extending, o.identity()):
		return nil, fmt.Errorf("%s would extend itself; remove this key", o.name)
	case len(extending) > maxExtends:
		return nil, fmt.Errorf("profiles extend one another more than %d deep; merge some of them", maxExtends)
	}
	data, err := o.read(lib.access)
	if err != nil {
		return nil, err
	}
	digest.Write(data)
	root := lib.report.ParseIf(o.file, data, func(root *conf.Table) bool {
		points := root.Table("point")
		if len(points.Keys()) > maxPoints {
			points.Errorf("", "the profile has more than the limit of 100,000 points; leave out those that are not needed")
		}
		return len(points.Keys()) <= maxPoints
	})
	if o.builtIn && root != nil {
		root.MarkBuiltIn(o.name)
	}
	if !root.Has("extends") {
		return root, nil
	}
	var base *conf.Table
	if name := readPath(root, "extends", ""); name != "" {
		if base, err = lib.open(locate(name, filepath.Dir(o.file)), digest, append(extending, o.identity())); err != nil {
			root.Errorf("extends", "%v", err)
		}
	}
	if base == nil {
		root.Skip()
	} else {
		if root.Has("inherit") {
			for _, path := range base.Keep(root.Texts("inherit")) {
				root.Errorf("inherit", `the profile that is extended has no %q; name its keys, such as "serial" or "point.start"`, path)
			}
		}
		yield(base, definedIn(root, base))
		root.Inherit(base)
		base = root
	}
	return base, nil
}
