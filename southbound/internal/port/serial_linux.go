package port

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"golang.org/x/sys/unix"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/wire"
	"instrument-bridge/southbound/internal/tty"
)

// serialPort is a serial port on a descriptor of our own. The serial library
// sets it up, but does no I/O on it: its Read panics on descriptors from 1024,
// its Write can neither time out nor be ended by Close, and its lock does not
// hold against root.
type serialPort struct {
	*descriptor
	flow   plan.Flow
	advice string
	// tellsIdle says that the transmitter was seen idle before the last command. One that never is tells nothing.
	tellsIdle bool
}

func openSerial(settings plan.LineSettings) (wire.Port, error) {
	path := settings.Port
	// It is no os.File, as the runtime's poller would be woken by the room for output that each request leaves.
	fd, err := -1, error(unix.EINTR)
	for errors.Is(err, unix.EINTR) {
		fd, err = unix.Open(path, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	}
	if err != nil {
		return nil, explainOpen(path, err)
	}
	p, closeFD := &serialPort{flow: settings.Flow}, func() error { return unix.Close(fd) }
	if _, err = unix.IoctlGetTermios(fd, unix.TCGETS); err != nil {
		err = fmt.Errorf("%s is not a serial port; run 'bridge scan' to list the ports", path)
	} else if unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) != nil { // before SetUp, so that a second bridge does not even change the speed
		err = errBusy(path)
	} else if p.advice, err = tty.SetUp(fd, settings); err == nil {
		if p.descriptor, err = newDescriptor(uintptr(fd), closeFD); err == nil {
			return p, nil
		}
		err = fmt.Errorf("setting up %s: %w", path, err)
	}
	unix.Close(fd)
	return nil, err
}

func explainOpen(path string, err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, unix.ENODEV), errors.Is(err, unix.ENXIO):
		return errMissing(path)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%s may not be opened by this user; add the user to the port's group, usually with 'sudo usermod -aG dialout USER', and log in again", path)
	case errors.Is(err, unix.EBUSY):
		return errBusy(path)
	}
	return &fs.PathError{Op: "open", Path: path, Err: err}
}

// Advice names the settings that the port has not taken.
func (p *serialPort) Advice() string { return p.advice }

// Write keeps bytes out of the adapter while the instrument holds them off: it would send them late.
func (p *serialPort) Write(b []byte) (int, error) {
	if p.flow == plan.FlowRTSCTS && !tty.AwaitCTS(int(p.fd), p.writeBy) {
		return 0, errors.New(`CTS is off; check the instrument's power and the cable, or set flow = "none"`)
	}
	return p.descriptor.Write(b)
}

// Expire leaves the time to Port, as no driver keeps one.
func (p *serialPort) Expire(time.Time) { p.tellsIdle = !tty.Transmitting(int(p.fd)) }

func (*serialPort) RoundTrip() time.Duration { return 0 }

func (p *serialPort) Unsent() bool {
	return tty.Queued(int(p.fd)) || p.tellsIdle && tty.Transmitting(int(p.fd))
}

// DiscardOutput reports false with flow control, as the adapter may be holding bytes.
func (p *serialPort) DiscardOutput() bool { return p.flow == plan.FlowNone && tty.Discard(int(p.fd)) }

func (p *serialPort) Close() error { return tty.Close(int(p.fd), p.descriptor.Close) }
