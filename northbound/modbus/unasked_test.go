package modbus

import (
	"strings"
	"testing"
)

func TestAReloadThatMapsWhatFunction23ReadsMakesNoEdge(t *testing.T) {
	const (
		command = "[device.a.map]\nstep = { holding = 0 }\n"
		holdOne = "17 0032 0001 0000 0001 02 0001"
	)
	inRig(t, "", command, func(_ *testing.T, r *rig) {
		c := r.dial()
		c.write(0, 0, 0)
		c.exchange(holdOne, "97 02")
		r.reload("", command+"write_error = { holding = 50 }")
		c.exchange(holdOne, "97 02") // the verdict of its edge
		r.wantEffects()
		c.write(0, 0, 0)
		c.exchange(holdOne, "17 02 0000")
		r.wantEffects("step")
	})
}

func TestAMaskThatSetsNoBitRaisesNoCommand(t *testing.T) {
	inRig(t, "", "[device.a.map]\nstep = { holding = 0, trigger = \"armed_edge\" }", func(_ *testing.T, r *rig) {
		hmi := r.dialFrom("127.0.0.2", "502")
		hmi.write(0, 0, 0)
		r.dial().write(0, 0, 0xFFFF) // not armed
		hmi.exchange("16 0000 fffe 0000", "16 0000 fffe 0000")
		r.wantEffects()
		hmi.wantRegisters(0, 0xFFFE)
		hmi.exchange("16 0000 fffe 0001", "16 0000 fffe 0001")
		r.wantEffects("step")
	})
}

func TestTwoProgramsAtOneAddressThatUndoEachOtherAreNamed(t *testing.T) {
	inRig(t, "", "base = 0", func(t *testing.T, r *rig) {
		one, other, neighbour := r.dial(), r.dial(), r.dialFrom("127.0.0.2", "502")
		for range 10 {
			for _, level := range []uint16{0, 1} { // one program that connects anew for each write
				c := r.dial()
				c.write(0, atStep, level)
				c.Close()
			}
			one.write(0, atStart, 0)
			neighbour.write(0, atStart, 1)
		}
		r.with(func() {
			if strings.Contains(r.log.String(), "two connections") {
				t.Errorf("the log has\n%s", &r.log)
			}
		})
		for range 10 {
			one.write(0, atSpeed, 100)
			one.write(0, atSpeed, 100)
			other.write(0, atSpeed, 200)
		}
		r.wantLoggedOnce("two connections from one address keep writing different values to a.speed")
	})
}
