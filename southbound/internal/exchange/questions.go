package exchange

import "time"

// question is what trust remembers of one request, where replies do not name theirs or do not show their start.
type question struct {
	slowest  time.Duration // of its recent replies; 0 until one has been timed
	reply    []byte        // the last
	repeated bool          // that equalled the frame before it
	noises   int           // the line's count of noise when it came
}

// questions are those of a line, by their requests.
type questions map[string]*question

// of finds a question, or adds it.
func (all *questions) of(request []byte) *question {
	q := (*all)[string(request)]
	if q == nil {
		if *all == nil || len(*all) >= mostRemembered {
			*all = questions{}
		}
		q = &question{}
		(*all)[string(request)] = q
	}
	return q
}

// looksShifted reports whether a reply may be noise and the front of the true one. The bytes that are
// left over would expose that, but an adapter may hand them over a burst later. So a reply has to wait for
// them, unless it is most like the last one just as it stands, and no noise has put that one in doubt.
func (q *question) looksShifted(reply []byte, noises int) bool {
	inPlace := bytesAlike(reply, q.reply)
	for by := 1; by < len(reply); by++ {
		if bytesAlike(reply[by:], q.reply) >= inPlace {
			return true
		}
	}
	return noises != q.noises
}

// bytesAlike counts the places at which two frames have the same byte.
func bytesAlike(a, b []byte) (n int) {
	for i := range min(len(a), len(b)) {
		if a[i] == b[i] {
			n++
		}
	}
	return n
}

// slowestOf lets the longest time to a reply fade, unless it recurs.
func slowestOf(before, latency time.Duration) time.Duration { return max(latency, before-before/16) }
