package plan

import (
	"fmt"
	"net/netip"
	"time"

	"instrument-bridge/internal/model/point"
)

// Modbus is the [modbus] table.
type Modbus struct {
	// Listeners has the table's own first, then each [modbus.listener.NAME].
	Listeners   []Listener
	Gaps        Gaps
	MaxClients  int           // over all listeners; default 64
	IdleTimeout time.Duration // 0: never
}

// Listener is one port of the Modbus server. All serve the same spaces; a
// further listener takes from [modbus] whatever keys it leaves out.
type Listener struct {
	Name      string // empty for the first
	Listen    string
	WordOrder WordOrder // never OrderUnset
	// UnitIDs answer with the shared space. The value is the unit's own word
	// order from unit_word_order, or OrderUnset. A device's unit_id goes first.
	UnitIDs   map[uint8]WordOrder
	ReadFrom  []netip.Prefix // nil: anyone. Who may write may read.
	WriteFrom []netip.Prefix // loopback if the key is left out
	Queued    bool           // write_mode = "queued" rather than "confirmed"
	// SplitWrites lets a value of several registers come in several requests.
	SplitWrites bool
}

// DefaultListener is that of an empty [modbus] table.
func DefaultListener() Listener {
	return Listener{
		Listen: "0.0.0.0:502", WordOrder: ABCD, WriteFrom: Loopback(), SplitWrites: true,
		UnitIDs: map[uint8]WordOrder{0: OrderUnset, 1: OrderUnset, 255: OrderUnset},
	}
}

// Loopback is the clients on the bridge's own machine.
func Loopback() []netip.Prefix {
	return []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
}

// WordOrder says how the bytes of a value, A being the highest, lie in registers.
type WordOrder uint8

// The word orders.
const (
	OrderUnset WordOrder = iota
	ABCD
	CDAB
	BADC
	DCBA
)

func (o WordOrder) String() string { return [...]string{"", "ABCD", "CDAB", "BADC", "DCBA"}[o] }

// SwapsWords reports whether the lowest word comes first.
func (o WordOrder) SwapsWords() bool { return o == CDAB || o == DCBA }

// SwapsBytes reports whether each word of a longer value has its low byte first.
func (o WordOrder) SwapsBytes() bool { return o == BADC || o == DCBA }

// Table is one of Modbus's four tables.
type Table uint8

// The tables.
const (
	Holding Table = iota
	Input
	Coil
	Discrete
)

func (t Table) String() string { return [...]string{"holding", "input", "coil", "discrete"}[t] }

// IsBits reports whether the table holds bits rather than registers.
func (t Table) IsBits() bool { return t >= Coil }

// Digit is the one with which PLCs begin an address of the table: the 4 of 40001.
func (t Table) Digit() int { return [...]int{Holding: 4, Input: 3, Coil: 0, Discrete: 1}[t] }

// OnBad says how a point without a value reads.
type OnBad uint8

// The values of the on_bad key.
const (
	Marker OnBad = iota
	Exception
	Hold
)

// Gaps says what a register reads as that has never been mapped.
type Gaps uint8

// The values of the gaps key.
const (
	ZeroGaps Gaps = iota
	MarkerGaps
)

func (g Gaps) String() string { return [...]string{"zero", "marker"}[g] }

// Byte is each byte of a gap in a table. All ones are NaN, or the highest unsigned
// integer. A bit is always 0, since 1 is what a good quality and a command look like.
func (g Gaps) Byte(t Table) byte {
	if g == MarkerGaps && !t.IsBits() {
		return 0xFF
	}
	return 0
}

// Trigger says which writes fire a command.
type Trigger uint8

// The values of the trigger key.
const (
	Edge Trigger = iota
	ArmedEdge
	EachWrite
)

func (t Trigger) String() string { return [...]string{"edge", "armed_edge", "write"}[t] }

// Space is one set of the four tables.
type Space struct {
	Device *Device // nil for the shared space
	UnitID uint8   // of a device's own space
	// Placements are sorted by table and address, and do not overlap.
	Placements []*Placement
	// Reserved are the ranges of standard blocks: what no placement covers
	// there is a gap, but counts as mapped.
	Reserved []Range
	MapCheck MapCheck
}

// Range is a run of addresses.
type Range struct {
	Table   Table
	Address uint16
	Size    int
}

// End is the address after the last.
func (r Range) End() int { return int(r.Address) + r.Size }

// Addresses is "4", or "4-5".
func (r Range) Addresses() string {
	if r.Size > 1 {
		return fmt.Sprintf("%d-%d", r.Address, r.End()-1)
	}
	return fmt.Sprint(r.Address)
}

// Placement puts one point, or its quality code, at one address.
type Placement struct {
	Range  // Size is in registers or bits
	Device *Device
	Point  *point.Point
	Name   string // the key in the map: the point's name or an alias
	Source string // "bridge.toml:52", for messages

	// Quality says that this is the point's quality register; in a bit table it
	// is true for good. The fields below then describe one plain, read-only Uint16.
	Quality bool

	// Type is that of the registers. An array point takes Count of them in a
	// row. A String takes Length bytes, two to a register.
	Type   point.Type
	Length int
	// Register = value in Unit × Scale + Offset. Scale is never 0, and Unit is
	// a canonical name, or empty for the point's own.
	Scale, Offset float64
	Unit          string
	WordOrder     WordOrder   // the point's or its device's; unset: the unit id's, else the listener's
	OnBad         OnBad       // the point's, its device's or the server's
	FailValue     point.Value // what the register holds in place of the marker; none if left out
	Trigger       Trigger
	// Writable is false in an input or discrete table, with read_only, and for
	// a point that may not be written. The map's min and max are in the point.
	Writable bool
	// InBlock2 says that this is a place in block 2, whose settings lie behind its commands.
	InBlock2 bool
}

// Watchdog sends a command once when a PLC stops writing an address:
// watchdog = { holding = 40, timeout = "2s", command = "stop" }. The address
// lies in the device's space; it is either free or that of a writable placement.
type Watchdog struct {
	Table   Table // Holding or Coil
	Address uint16
	Timeout time.Duration
	Command *point.Point
}
