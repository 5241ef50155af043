package port

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/wire"
)

func init() {
	kinds["serial"] = func(t *testing.T) (wire.Port, io.ReadWriteCloser) {
		master, path := terminal(t)
		conn, err := Open(t.Context(), settingsFor(path))
		if err != nil {
			t.Fatal(err)
		}
		return conn, master
	}
}

func settingsFor(port string) plan.LineSettings {
	return plan.LineSettings{Port: port, Serial: plan.Serial{Baud: 19200, DataBits: 8, Parity: 'N', StopBits: 2}}
}

func terminal(t *testing.T) (master *os.File, path string) {
	master, slave, err := pty.Open()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { master.Close(); slave.Close() })
	return master, slave.Name()
}

func TestAPortThatCannotBeUsedNamesTheRemedy(t *testing.T) {
	_, taken := terminal(t)
	first, err := openSerial(settingsFor(taken))
	if err != nil {
		t.Fatal(err)
	}
	_, free := terminal(t)
	rs485 := settingsFor(free)
	rs485.RS485 = true
	dir := t.TempDir()
	file := filepath.Join(dir, "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	cases := map[string]plan.LineSettings{
		"plug the adapter in": settingsFor(filepath.Join(dir, "absent")),
		"a second bridge":     settingsFor(taken),
		"not a serial port":   settingsFor(file),
		"remove rs485":        rs485,
	}
	for want, settings := range cases {
		if _, err := openSerial(settings); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", settings.Port, err, want)
		}
	}
	if err := explainOpen("/dev/ttyUSB0", unix.EACCES); !strings.Contains(err.Error(), "dialout") {
		t.Error(err)
	}
	first.Close()
	again, err := openSerial(settingsFor(taken))
	if err != nil {
		t.Fatalf("after Close: %v", err)
	}
	again.Close()
}

func TestAPortIsSetUpAndItsWriteTimesOut(t *testing.T) {
	master, path := terminal(t)
	if err := unix.IoctlSetTermios(int(master.Fd()), unix.TCSETS, &unix.Termios{Iflag: unix.IGNPAR | unix.PARMRK}); err != nil {
		t.Fatal(err)
	}
	port, err := openSerial(settingsFor(path))
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	termios, err := unix.IoctlGetTermios(int(master.Fd()), unix.TCGETS2)
	if err != nil || termios.Ospeed != 19200 || termios.Cflag&unix.CSTOPB == 0 || termios.Lflag&(unix.ECHO|unix.ICANON) != 0 {
		t.Errorf("%+v, %v", termios, err)
	}
	if termios.Iflag&(unix.INPCK|unix.IGNPAR|unix.PARMRK) != unix.INPCK {
		t.Errorf("with the input flags %#x, a parity error would not spoil its frame", termios.Iflag)
	}
	if err := port.SetWriteDeadline(time.Now().Add(50 * time.Millisecond)); err != nil {
		t.Fatal(err)
	}
	if _, err := port.Write(make([]byte, 1<<20)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a write that nobody reads ended with %v", err)
	}
}

func TestAWriteThatHasToWaitArrivesWholeAndKeepsNoDescriptor(t *testing.T) {
	master, path := terminal(t)
	port, err := openSerial(settingsFor(path))
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	sent, got := make([]byte, 100_000), make([]byte, 100_000)
	for i := range sent {
		sent[i] = byte(i % 251)
	}
	var writing sync.WaitGroup
	writing.Go(func() {
		if n, err := port.Write(sent); n != len(sent) || err != nil {
			t.Errorf("%d bytes were written: %v", n, err)
		}
	})
	if _, err := io.ReadFull(master, got); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("other bytes have arrived: %v", err)
	}
	writing.Wait()
	links, _ := filepath.Glob("/proc/self/fd/*")
	links = slices.DeleteFunc(links, func(link string) bool {
		target, _ := os.Readlink(link)
		return target != path
	})
	if len(links) != 2 { // the port's, and the test's
		t.Errorf("%s is open as %v", path, links)
	}
}

func TestAClosedPortWritesNothingToWhatHasItsNumber(t *testing.T) {
	_, path := terminal(t)
	closed, err := openSerial(settingsFor(path))
	if err != nil {
		t.Fatal(err)
	}
	closed.Close()
	successor, err := openSerial(settingsFor(path))
	if err != nil {
		t.Fatal(err)
	}
	defer successor.Close()
	if n, err := closed.Write([]byte("start")); n > 0 || err == nil {
		t.Errorf("%d bytes were written: %v", n, err)
	}
}

// Else a late reply that came while the bridge stood still would pass for the next one.
func TestALineSeesAllThatTheKernelHolds(t *testing.T) {
	master, path := terminal(t)
	port, err := openSerial(settingsFor(path))
	if err != nil {
		t.Fatal(err)
	}
	p := New(port, nil)
	defer p.Close()
	for i := range 1000 {
		if _, err := master.Write([]byte{1}); err != nil {
			t.Fatal(err)
		}
		if c, err := p.Read(time.Time{}); err != nil || len(c.Bytes) != 1 {
			t.Fatalf("byte %d was not seen at once: %v", i, err)
		}
	}
}
