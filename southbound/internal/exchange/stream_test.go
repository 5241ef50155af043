package exchange

import (
	"testing"
	"time"

	"instrument-bridge/southbound/internal/port"
)

func TestAStreamIsFreshAfterAStallThoughTheBufferNeverEmpties(t *testing.T) {
	onBench(t, func(b *bench) {
		now := time.Now()
		stalledAt := now.Add(-time.Minute)
		b.absorb(port.Chunk{Bytes: []byte("1!\n2"), At: now, Earliest: stalledAt})
		for _, next := range []struct {
			bytes string
			want  time.Time
		}{{"!\n3", stalledAt}, {"!\n4", time.Time{}}} {
			b.offerAll()
			if b.absorb(port.Chunk{Bytes: []byte(next.bytes), At: now, Earliest: now}); !b.unreadSince.Equal(next.want) {
				t.Errorf("%q is dated %v", b.buffer, b.unreadSince)
			}
		}
	})
}
