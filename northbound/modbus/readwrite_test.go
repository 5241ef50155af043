package modbus

import "testing"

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
