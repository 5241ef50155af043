package plan

import (
	"time"

	"instrument-bridge/internal/model/conf"
	"instrument-bridge/internal/model/language"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/model/wire"
)

// Profile is what is known about one kind of instrument over one protocol.
//
//	description  = "KYKY ZQJ-3000 helium leak detector, LD protocol"
//	protocol     = "ld"
//	manufacturer = "KYKY"
//	model        = "ZQJ-3000"
//	manual       = "title and edition of the source"
//	extends      = "zqj3000-ld"     # a built-in profile or a file, merged in key by key; a point
//	                                # or a block entry set to false is taken out
//	poll         = "250ms"          # defaults for a device
//	timeout      = "1s"
//
//	[serial]                        # default 9600 8N1; bauds are what a scan tries
//	baud = 19200
//	bauds = [9600, 19200]           # also: data_bits, parity, stop_bits
//
//	[address]                       # left out: the instrument has none
//	default = 1                     # left out: a device may do without
//	min = 1
//	max = 32
//	scan = [1, 2]                   # tried first
//
//	[enum.state]
//	0 = "initialising"
//
//	[point.leak_rate]               # the keys of point.Point, and the protocol's own
//	command = "128"
//	type = "float32"                # default: bool for a command, uint16 for an enum
//	access = "r"                    # "r" (default), "rw", "w" or "command"
//	poll = "fast"                   # "fast", "slow" (default), "once" or "request"
//	unit_from = "leak_rate_unit"    # also: description, unit, count, length, min, max, resolution,
//	                                # locked, side_effect, repeatable, affects, role
//	enum = "state"                  # a named enum, or a table of its own
//
//	[point.measured_leak_rate]      # the keys of point.Meaning; also quality_from with quality,
//	same_as = "leak_rate"           # decimals_from and exponent_from
//	valid_when = { state = "measuring" }
//
//	[point.start]                   # the keys of point.Obedience; also unless, undone_when, advice,
//	requires = { trigger = "bus" }  # changes_itself, and verify and settle, whose defaults
//	expect = { run_state = "on" }   # stand in the root
//
//	[point."fault_{n}_code"]        # twelve points: {n} stands for the number, and {n:2} for it in
//	repeat = [1, 12]                # two digits, in the name and in every text value
//	command = "CF{n:2}"
//
//	[block]                         # the standard block, in holding registers; a map entry's
//	leak_rate = { offset = 0, quality = 8 }   # keys, with offset for the address
//
//	[block2]                        # likewise, within the parts that Block2Readings and the like begin
//	leak_rate = { offset = 10, unit = "Pa*m3/s", quality = 50 }
//
// Every other key, in the root or in a point, belongs to the protocol.
type Profile struct {
	Name         string // "zqj3000-ld", or the path as the user wrote it
	Digest       string // changes with any change of the file, or of one that it extends
	Description  string
	Protocol     string
	Manufacturer string
	Model        string
	Manual       string
	Glossary     language.Glossary // from [zh]

	Serial        Serial
	Bauds         []int // includes Serial.Baud, first
	Poll, Timeout time.Duration
	Address       *AddressRule // nil if the instrument has no address

	Points []*point.Point // in the order of the file; without the status points
	// Identity is what the instrument must show, or it is not this profile's.
	Identity []point.Condition
	// Alarms are the instrument's own faults and warnings, from [alarm.NAME], in the order of the file.
	Alarms []*Alarm
	// Series has, by its name, each point that repeat made.
	Series map[string]*Series
	// Block is the standard block at base 0, sorted by address. Its placements
	// have no Device, and name status points as well as the profile's.
	Block []*Placement
	// Block2 is block 2 in the same form, with its head; nil if the profile has none.
	Block2 []*Placement

	Examples    []Example    // in the order of the file
	Assumptions []Assumption // likewise

	Dialect Dialect

	Warnings []conf.Problem // if it was loaded on its own, rather than with a plan
}

// Series is a point table with repeat, its texts still with {n} in them.
type Series struct {
	Name, Description string
	First, Last       int64
}

// AddressRule says which addresses an instrument can have.
type AddressRule struct {
	Default    uint64
	HasDefault bool
	Min, Max   uint64
	Scan       []uint64
	Hex        bool // the instrument shows its address in hexadecimal
}

// Protocol turns the protocol's own keys of a profile into a Dialect.
type Protocol struct {
	Name string
	// Compile gets the profile with all but Block and Dialect filled in, its
	// root table, and the table of each point in the order of profile.Points.
	// It reports mistakes through the tables; keys that it leaves unread are
	// reported as unknown. It may complete the points, a missing Command, say.
	Compile func(profile *Profile, root *conf.Table, points []*conf.Table) Dialect
}

// Dialect is a protocol as one profile speaks it. It is shared by all devices
// of that profile, and never changes.
type Dialect interface {
	// Resolve turns a map's command key into a point. The key is first compared
	// with each point's Command, ignoring case, so Resolve sees only the rest:
	// other spellings, for which it returns the profile's own point, and what
	// the profile has no point for, for which it makes one (the caller names
	// it). It must never get round a lock or hide a side effect.
	Resolve(command string) (*point.Point, error)

	// Bind reads the protocol's own keys from the device's table, records them
	// in d.Options, and returns what makes the device's driver. By then the
	// device has its Points and its Line has all its Devices. A driver tells
	// points apart by Name or Command, since they are copies of the profile's.
	Bind(d *Device, keys *conf.Table) func() wire.Driver
}
