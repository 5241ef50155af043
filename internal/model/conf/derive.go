package conf

import (
	"slices"
	"strings"
)

// This file makes tables of other tables, for a profile's extends and repeat.

// Inherit lays t over base, key by key: tables are merged, and any other value
// of t replaces that of base. The keys of base come first. Base is used up.
func (t *Table) Inherit(base *Table) {
	own, merged := t.nodes, &Table{}
	for _, n := range base.nodes {
		if over := t.find(n.key); over != nil {
			if over.kind == KindTable && n.kind == KindTable {
				over.table.Inherit(n.table)
			}
			n = over
		}
		merged.add(n)
	}
	for _, n := range own {
		if merged.find(n.key) == nil {
			merged.add(n)
		}
	}
	t.nodes, t.index = merged.nodes, merged.index
	base.nodes, base.index = nil, nil
}

// Keep takes out all keys but those at the dotted paths, such as "point.start".
// It returns the paths that lead nowhere.
func (t *Table) Keep(paths []string) (missing []string) {
	whole, inner := map[*node]bool{}, map[*node][]string{}
	for _, path := range paths {
		key, rest, deeper := strings.Cut(path, ".")
		switch n := t.find(key); {
		case n == nil || deeper && n.kind != KindTable:
			missing = append(missing, path)
		case deeper:
			inner[n] = append(inner[n], rest)
		default:
			whole[n] = true
		}
	}
	kept := &Table{}
	for _, n := range t.nodes {
		if !whole[n] && inner[n] == nil {
			continue
		}
		kept.add(n)
		if !whole[n] {
			for _, rest := range n.table.Keep(inner[n]) {
				missing = append(missing, n.key+"."+rest)
			}
		}
	}
	t.nodes, t.index = kept.nodes, kept.index
	return missing
}

// Dropped reports whether the key is set to false, which takes out what Inherit brought.
func (t *Table) Dropped(key string) bool { return t.Kind(key) == KindBool && !t.Bool(key, true) }

// Copy returns a deep copy in which each text value has passed through change.
// Unknown keys are reported for each copy; Skip the original after the last.
func (t *Table) Copy(change func(string) string) *Table {
	return t.node.copy(t.node.parent, change).table.open()
}

func (n *node) copy(parent *node, change func(string) string) *node {
	c := *n
	c.parent = parent
	switch n.kind {
	case KindText:
		c.text = change(n.text)
	case KindList:
		c.list = make([]*node, len(n.list))
		for i, element := range n.list {
			c.list[i] = element.copy(&c, change)
		}
	case KindTable:
		c.makeTable()
		for _, child := range n.table.nodes {
			c.table.add(child.copy(&c, change))
		}
	}
	return &c
}

// Size is roughly the memory that a Copy takes, in bytes.
func (t *Table) Size() int { return t.node.size() }

func (n *node) size() int {
	size := 128 + len(n.text)
	for _, element := range n.list {
		size += element.size()
	}
	if n.table != nil {
		for _, child := range n.table.nodes {
			size += child.size()
		}
	}
	return size
}

// File is the file in Where(key). After Inherit it tells a table's own keys from those of its base.
func (t *Table) File(key string) string { return t.place(key).file.name }

// MarkBuiltIn says that the table's file is the built-in profile of that name.
func (t *Table) MarkBuiltIn(name string) { t.node.file.builtIn = name }

// BuiltIn names the built-in profile that the key stands in; empty if it is a user's.
func (t *Table) BuiltIn(key string) string { return t.place(key).file.builtIn }

// Rename gives a name another spelling throughout the table: as a key, and as a text
// under one of the referring keys.
func (t *Table) Rename(from, to string, referring []string) {
	nodes := t.nodes
	t.nodes, t.index = nil, nil
	for _, n := range nodes {
		if n.folded == Fold(from) {
			n.key = to
		}
		t.add(n)
		for _, value := range append([]*node{n}, n.list...) {
			if value.kind == KindTable {
				value.table.Rename(from, to, referring)
			} else if value.kind == KindText && Fold(value.text) == Fold(from) && slices.Contains(referring, n.folded) {
				value.text = to
			}
		}
	}
}
