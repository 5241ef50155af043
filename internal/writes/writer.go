package writes

import (
	"cmp"
	"slices"
)

// maxWriters is how many pairs of client and place one point remembers.
const maxWriters = 256

// writer is what one client has written to one place of a point.
type writer struct {
	client   string
	place    uint64
	route    uint64
	arrived  Time // its last write; of a command, its last 0
	answered Time

	level level    // of a setting, only whether it is shutOut
	edge  *attempt // the last that it held of a command

	// Of a setting.
	rhythm
	run    int  // its last wish, and the repeats of that
	cyclic bool // they have been seen to come by themselves, or are taken to
	wish   *wish
}

// enterWriter finds who wrote the item. It makes room for a stranger by forgetting the longest silent.
func (it *item) enterWriter() *writer {
	p := it.Point
	w := find(p.writers, func(w *writer) bool { return w.place == it.Place && w.client == it.request.client })
	if w == nil {
		if len(p.writers) == maxWriters {
			oldest := slices.MinFunc(p.writers, func(a, b *writer) int { return cmp.Compare(a.answered, b.answered) })
			p.writers = slices.DeleteFunc(p.writers, func(w *writer) bool { return w == oldest })
			p.mustArm = true // it may come back with the 1 that it holds
		}
		w = &writer{client: it.request.client, place: it.Place, answered: it.request.admitted}
		p.writers = append(p.writers, w)
	}
	w.route, it.writer = it.request.route, w
	return w
}
