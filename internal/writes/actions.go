package writes

import "instrument-bridge/internal/model/point"

// Action is something that the machine wants done: one of the types in this file.
type Action interface{ isAction() }

// JobID names a Read, Refresh or Send. No two have the same.
type JobID uint64

// Job is what all work for a line has in common. A line takes the jobs of
// the highest Rank first, and among those the oldest.
type Job struct {
	ID      JobID
	Request RequestID // 0 for a watchdog, and for a setting that is read again after its verdict
	Point   *Point
	Rank    Rank
}

// Rank is how urgent a job is.
type Rank uint8

const (
	// Ordinary jobs take turns with the polls.
	Ordinary Rank = iota
	// Following jobs go on with a write that has begun, and need not wait for a poll.
	Following
	// Stopping jobs bring a stop to the wire.
	Stopping
)

// Read asks the instrument for the point. Answer it with Reading, if there is one, and then Fetched.
type Read struct{ Job }

// Refresh has the points that the point Affects read again or lose their values,
// unless they were read after Since. Answer it with Fetched. It is never withdrawn.
type Refresh struct {
	Job
	Since Time
}

// Send writes the value once. Ask Commit just before, and answer with Sent.
type Send struct {
	Job
	Value    point.Value
	Power    int // the instrument's own number is Value.Shift(-Power)
	Deadline Time
}

// Withdraw takes back a job, which needs no answer any more. It never follows a Commit that said yes.
type Withdraw struct{ ID JobID }

// Hide leaves a setting without a value, whatever is read, until it is shown.
type Hide struct{ Point *Point }

// Show says what a point reads as: a command, or a setting that was hidden.
type Show struct {
	Point *Point
	Sample
}

// Enable switches the traffic to a device on or off.
type Enable struct {
	Device *Device
	On     bool
}

// Accept is the reply to a QueuedBlock, which says only whether it passed the check and found room.
type Accept struct {
	Request RequestID
	Verdict Outcome
}

// Answer ends a request. Each gets exactly one, also if its client has left.
type Answer struct {
	Request RequestID
	// Outcomes are by item. Those of a QueuedBlock that only repeats one still under way are Pending.
	Outcomes []Outcome
	// Verdict is the reply to a Block: the fault that its check found, or else its first failure.
	Verdict Outcome
}

// Log enters a write in the write log.
type Log struct {
	Client string
	Point  *Point
	Value  point.Value
	Outcome
}

// Status sets a device's write_result and write_error, and adds Count to its write_count.
type Status struct {
	Device *Device
	Result point.Result
	Code   int
	Count  int
}

// Warn tells the operator of something that needs attention.
type Warn struct {
	Message string
	Severe  bool
}

func (Read) isAction()     {}
func (Refresh) isAction()  {}
func (Send) isAction()     {}
func (Withdraw) isAction() {}
func (Hide) isAction()     {}
func (Show) isAction()     {}
func (Enable) isAction()   {}
func (Accept) isAction()   {}
func (Answer) isAction()   {}
func (Log) isAction()      {}
func (Status) isAction()   {}
func (Warn) isAction()     {}
