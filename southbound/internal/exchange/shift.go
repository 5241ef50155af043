package exchange

import "slices"

// shifts finds the replies that may be noise and the front of the true one, where only a sum shows their start.
// Such a reply is exposed by the bytes that are left over, but an adapter may hand those over a burst later.
// So it has to wait for a silence, unless it is most like the last reply to its question just as it stands.
type shifts struct {
	last map[string][]byte // by request, since the last noise
}

// mayBeShifted is told each reply to a read.
func (s *shifts) mayBeShifted(request, reply []byte) bool {
	if s.last == nil || len(s.last) >= mostRemembered {
		s.last = map[string][]byte{}
	}
	last := s.last[string(request)]
	s.last[string(request)] = slices.Clone(reply)
	inPlace := bytesAlike(reply, last)
	for by := 1; by < len(reply); by++ {
		if bytesAlike(reply[by:], last) >= inPlace {
			return true
		}
	}
	return false
}

// forget follows noise, since a reply that was noted may have been shifted itself.
func (s *shifts) forget() { clear(s.last) }

// bytesAlike counts the places at which two frames have the same byte.
func bytesAlike(a, b []byte) (n int) {
	for i := range min(len(a), len(b)) {
		if a[i] == b[i] {
			n++
		}
	}
	return n
}
