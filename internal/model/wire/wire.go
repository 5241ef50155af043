// Package wire is the contract between a line and the protocol drivers on it.
//
// A driver knows frames. The line does all that protocols have in common: it
// keeps gaps, times out, removes an adapter's echo, schedules, retries reads
// (never writes), resynchronises after trouble, holds back late writes, and
// publishes values. All calls come from the line's one goroutine.
package wire

import (
	"io"
	"time"

	"instrument-bridge/internal/model/point"
)

// MaxFrame is the longest reply that a line accepts, in bytes.
const MaxFrame = 4096

// Driver speaks to one device. A new one is made each time its line starts.
type Driver interface {
	// Traits are the facts about the protocol that the line must honour.
	Traits() Traits

	// Split finds the first frame in the received bytes: skip bytes of noise,
	// then a frame of size bytes. A size of 0 asks for more input. A frame
	// whose checksum fails is noise. Split is also called between exchanges.
	Split(received []byte) (skip, size int)

	// Reads groups readable points into as few exchanges as fetch them all.
	// The line calls it, before Connect, once for each set of points that are
	// polled alike. It does no I/O.
	Reads(points []*point.Point) []Read

	// Connect makes first contact, and is repeated while the device does not
	// answer. It must be harmless, must fail unless the expected kind of
	// instrument answered, and must give Sync's guarantee too.
	Connect(c Conn) error

	// Sync runs after any failed exchange, and before the next question. When
	// it returns nil, no earlier reply can still arrive and be taken for a
	// later one: it asks what has an unmistakable answer, and accepts only that.
	// It also runs when the line distrusts a reply that the driver took, so the
	// last question counts as open even if it seemed answered.
	Sync(c Conn) error

	// Write sends a setting, or a command (v is then true), through c.Command,
	// and returns the instrument's verdict: nil, a *Refusal, or the error that
	// left the outcome unknown. The value has passed p.Accept. The write rules
	// have a setting read back afterwards.
	Write(c Conn, p *point.Point, v point.Value) error
}

// Listener is a Driver whose instrument speaks unasked.
type Listener interface {
	// Unasked is offered each frame that no exchange took, whichever device
	// was being asked, and reports whether the frame was its instrument's.
	Unasked(frame []byte, e Events) bool
}

// Pauser is a Driver to which a silence says something about frames. It is used if Traits has Talks or a Pause.
type Pauser interface {
	// SplitAtPause is called in place of Split, also without input, while the line has been silent for a pause.
	SplitAtPause(received []byte) (skip, size int)
}

// Talker is a Listener whose instrument has the line to itself, and sends messages that
// no reply can pass for. It is used if Traits has Talks.
type Talker interface {
	Listener
	Pauser
	// Missed is told of all bytes that Unasked is not offered and no exchange took. They may be a whole frame.
	Missed(dropped []byte, whole bool, e Events)
}

// Addressed is a Driver whose replies name their sender, but not their question.
type Addressed interface {
	// IsOwn reports whether a frame may come from its instrument. Only such a
	// frame could pass for one of its replies.
	IsOwn(frame []byte) bool
}

// Traits describe a protocol to the line.
type Traits struct {
	// Gap and GapChars are the silence needed before a request, as a time and
	// in characters. The longer one holds.
	Gap      time.Duration
	GapChars float64
	// Anonymous says that replies do not name their question, so that a late,
	// doubled or foreign one could pass for another.
	Anonymous bool
	// Unaddressed says that replies do not name their sender either, so one
	// device's late reply could pass for its neighbour's.
	Unaddressed bool
	// MayShift says that a byte of noise and most of a reply can pass for one, checksum and all.
	MayShift bool
	// Echoes says that the instrument itself may repeat a read request, so
	// that this is no sign of an echoing adapter.
	Echoes bool
	// Push is the period at which the instrument may send readings unasked.
	Push time.Duration
	// Talks says that the driver is a Talker. Its messages break no silence that the line waits for.
	Talks bool
	// OnlyEvents says that the Talker's instrument is asked nothing, and speaks only when something has happened.
	OnlyEvents bool
	// Pause is the silence that ends a frame, if one does.
	Pause time.Duration
}

// Silence is the gap on a line whose characters take the given time.
func (t Traits) Silence(char time.Duration) time.Duration {
	return max(t.Gap, time.Duration(t.GapChars*float64(char)))
}

// Read is one question that brings the values of some points.
type Read struct {
	Points []*point.Point
	// Bytes is the usual length of request and reply together, from which the
	// load of the line is predicted.
	Bytes int
	// NamesUnit says that Do usually calls SetIn, so that no unit is read around it.
	NamesUnit bool
	// Unasked says that the values come by themselves, so Do asks nothing. They come
	// with the period Every, and Do waits for the next; or with 0, whenever something happens.
	Unasked bool
	Every   time.Duration
	// Do asks, and Sets the points. It may also Set others that the reply
	// happens to carry. A *Refusal or ErrUnreadable marks the points as
	// unreadable; on any other error all that it has Set is discarded.
	Do func(c Conn) error
}

// Set is one value that a driver has reported.
type Set struct {
	Point   *point.Point
	Quality point.Quality
	Value   point.Value
	Unit    string      // if the driver is certain of it
	Status  point.Value // given with SetWithStatus
	Reply   int         // how many replies of the call came before; points of one reply have the same number
}

// Sink takes what a driver learns about its device.
type Sink interface {
	// Set gives a point a good value. The line fits it to the point's type; a
	// value that does not fit (NaN, say) makes the point unreadable.
	Set(p *point.Point, v point.Value)
	// SetQuality is Set for any quality. Under and over range come with the
	// limit as their value; the others take the zero Value.
	SetQuality(p *point.Point, q point.Quality, v point.Value)
	// SetWithStatus is SetQuality for a reply that also has the number which p's
	// Qualities explain. The zero Value stands for a reply without one.
	SetWithStatus(p *point.Point, q point.Quality, v, status point.Value)
	// Hurry brings the next read of p forward.
	Hurry(p *point.Point)
}

// Events is what a Listener may do about a frame.
type Events interface {
	Sink
	// Confirm sends frame as soon as the line is free, and expects no reply.
	Confirm(frame []byte)
}

// Conn is the line, lent to a driver for one call. Errors from its methods are
// to be returned, wrapped or as they are.
type Conn interface {
	Sink

	// SetIn is Set for a value whose unit is certain, whatever the panel shows.
	SetIn(p *point.Point, v point.Value, unit string)

	// Warn logs a message about the device, once.
	Warn(message string)

	// Urgent reports whether the call is a stop that has yet to be sent. The
	// driver then asks nothing first, not even to get back in step.
	Urgent() bool

	// Send transmits a request that changes nothing. It first waits out the
	// gap and clears away earlier input, and it starts the reply's timeout.
	// Even if it fails, the request may have arrived, and may be answered.
	Send(frame []byte) error

	// Command is Send for a request that changes the instrument. It works only
	// inside Driver.Write, fails with ErrLate once the write has expired, and
	// makes the write count as possibly carried out. What was Set before it is
	// discarded.
	Command(frame []byte) error

	// Prepare is Command for a step that only paves the way, such as taking
	// control: it does not make the write itself count as carried out.
	Prepare(frame []byte) error

	// Continue transmits more of the request that is under way, at once and
	// leaving the input alone, and restarts the timeout.
	Continue(more []byte) error

	// Receive returns the next frame that match accepts, or ErrTimeout. Frames
	// that it rejects go to the line's Listeners, or else count as strays. The
	// frame is valid until the next call on the Conn. After a command, match is
	// also shown the strays that follow, to see whether one could be the reply too.
	Receive(match func(frame []byte) bool) ([]byte, error)

	// Quiet discards input as strays until the line has been silent for d, and
	// reports whether there was any. Silence that has already passed counts.
	// It fails if the line does not fall silent within a timeout more.
	Quiet(d time.Duration) (heard bool, err error)

	// Listen offers what arrives to the Talker until done says so, or gives ErrTimeout after d.
	Listen(d time.Duration, done func() bool) error

	// Burst is the silence after which neither the rest of a frame nor a copy of
	// it can follow. A driver waits this long before a write whose verdict a copy
	// of the last reply could pass for. Outside a write, it is 0 on a sound line.
	Burst() time.Duration

	// Timeout is the time that a reply is given.
	Timeout() time.Duration

	// Extend gives the replies in the rest of this call at least d, for a
	// request that the manual says is slow.
	Extend(d time.Duration)
}

// Ask is Send followed by Receive.
func Ask(c Conn, request []byte, match func(frame []byte) bool) ([]byte, error) {
	if err := c.Send(request); err != nil {
		return nil, err
	}
	return c.Receive(match)
}

// Port is an open serial port or connection. Close ends a waiting Read, and
// throws away whatever has not been sent yet, so that nothing goes out late.
type Port interface {
	io.ReadWriteCloser
	// SetReadDeadline also holds for a Read that is waiting. Unlike a net.Conn, a port
	// gives what has arrived even after the deadline, and only then os.ErrDeadlineExceeded.
	SetReadDeadline(t time.Time) error
	SetWriteDeadline(t time.Time) error
}
