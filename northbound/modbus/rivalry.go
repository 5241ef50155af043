package modbus

import "hash/crc32"

// rivalTurns is how many changes in a row show two programs.
const rivalTurns = 6

// rivalry finds two programs at one IP address that undo each other's writes to a place. That only
// serves a warning: one program with a pool of connections may send the very same requests.
type rivalry struct {
	last, before hand
	turns        int
}

// hand is a connection with what it wrote.
type hand struct {
	conn     *conn
	contents uint32
}

// note takes a write, and reports whether two connections have been taking turns.
func (r *rivalry) note(c *conn, raw []byte) bool {
	h := hand{c, crc32.ChecksumIEEE(raw)}
	if h == r.last {
		return false
	}
	if r.turns++; h != r.before || c.addr != r.last.conn.addr || c == r.last.conn || h.contents == r.last.contents {
		r.turns = 0
	}
	r.last, r.before = h, r.last
	return r.turns >= rivalTurns
}
