package modbus

import (
	"fmt"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"instrument-bridge/internal/image"
	"instrument-bridge/internal/model/point"
	"instrument-bridge/internal/writes"
)

// outputs is the writable part of the standard block, as a PLC keeps it.
type outputs struct {
	stop, start, step, standby, speed uint16
	level                             float32
}

func (c *client) scan(want exception, o outputs) {
	c.t.Helper()
	c.write(want, atStop, append([]uint16{o.stop, o.start, o.step, o.standby, 0, 0xABCD, o.speed}, float(o.level)...)...)
}

func TestARepeatedBlockIsSentOnce(t *testing.T) {
	for _, mode := range []string{"confirmed", "queued"} {
		inRig(t, `write_mode = "`+mode+`"`, "base = 0", func(_ *testing.T, r *rig) {
			c := r.dial()
			for range 1000 {
				c.scan(0, outputs{start: 1, step: 7, speed: 100, level: 0.1})
				time.Sleep(time.Millisecond)
			}
			r.wantEffects("start", "step", "speed=100", "level=0.1")
			c.wantRegisters(atStop, 0, 1, 7, 0)
			c.wantRegisters(atWriteCount, 4, 0)
		})
	}
}

func TestABlockIsCheckedWhole(t *testing.T) {
	inRig(t, "", "base = 0", func(_ *testing.T, r *rig) {
		c := r.dial()
		for range 3 {
			c.scan(illegalValue, outputs{start: 1, speed: 5, level: 1})
		}
		c.wantRegisters(atWriteResult, uint16(point.OutOfRange))
		c.write(illegalAddress, atErase, 1, 0, 5)
		c.write(illegalAddress, atErase, 0)
		c.write(illegalAddress, atFlags, 1, 4800)
		c.write(illegalValue, atFlags, 0xFFFF) // the marker, written back
		r.wantEffects()
		c.write(0, atFlags, 1, 9600)
		r.wantEffects("flags=1")
	})
}

func TestNoCommandOfABlockFollowsAFailure(t *testing.T) {
	inRig(t, "", "base = 0", func(_ *testing.T, r *rig) {
		c, o := r.dial(), outputs{start: 1, step: 1, standby: 1, speed: 100}
		r.refuse("step")
		c.scan(deviceFailure, o)
		r.wantEffects("start", "speed=100")
		c.wantRegisters(atWriteResult, uint16(point.Refused))

		r.accept("step")
		c.scan(deviceFailure, o) // both edges are used up
		r.wantEffects()
		c.scan(0, outputs{start: 1, speed: 100})
		c.scan(0, o)
		r.wantEffects("step", "standby")
	})
}

func TestNothingStartsBehindARefusedSetting(t *testing.T) {
	inRig(t, "", "[device.a.map]\nspeed = { holding = 0 }\nstart = { holding = 1 }\nstop = { holding = 2 }", func(_ *testing.T, r *rig) {
		c := r.dial()
		r.refuse("speed")
		c.write(deviceFailure, 0, 100, 0, 0)
		c.write(deviceFailure, 0, 100, 1, 0)
		c.write(deviceFailure, 0, 100, 1, 0)
		r.wantEffects()
		c.write(deviceFailure, 0, 100, 1, 1)
		r.accept("speed")
		for range 15 { // the setting arrives after its pause, and the start is not kept for then
			time.Sleep(time.Second)
			c.write(deviceFailure, 0, 100, 1, 0)
		}
		r.wantEffects("stop", "speed=100")
		c.write(0, 0, 100, 0, 0)
	})
}

func TestAStopGetsPastWhatKeepsFailing(t *testing.T) {
	inRig(t, "", "base = 0", func(_ *testing.T, r *rig) {
		c := r.dial()

		c.scan(illegalValue, outputs{}) // the PLC's settings are still zero
		c.scan(illegalValue, outputs{stop: 1, step: 1, level: 3})
		r.wantEffects("stop")

		c.scan(0, outputs{speed: 50})
		for i, want := range [][]string{{"stop"}, nil, nil} { // the fault comes with the stop, and keeps changing
			c.scan(illegalValue, outputs{stop: 1, speed: uint16(i)})
			r.wantEffects(want...)
		}

		spansReadings := make([]uint16, atStop+1)
		c.write(illegalAddress, 0, spansReadings...)
		spansReadings[atStop] = 1
		c.write(illegalAddress, 0, spansReadings...)
		r.wantEffects("stop")
	})
}

func TestARefusedStartDoesNotFollowAStop(t *testing.T) {
	const startFirst = "[device.a.map]\nstart = { holding = 0 }\nstop = { holding = 1 }\nstandby = { holding = 2 }"
	for _, stop := range []func(*rig, *client){
		func(_ *rig, c *client) { c.write(deviceFailure, 0, 1, 1, 0) },
		func(r *rig, _ *client) { // by another protocol
			r.image.Write(r.t.Context(), image.Write{Cell: r.cell("stop"), Value: point.OfBool(true)})
		},
	} {
		inRig(t, "", startFirst, func(_ *testing.T, r *rig) {
			c := r.dial()
			r.refuse("start")
			for range 3 {
				c.write(deviceFailure, 0, 1, 0, 0)
			}
			r.accept("start")
			stop(r, c)
			c.write(deviceFailure, 0, 1, 0, 0)
			r.wantEffects("stop")
			c.write(0, 0, 0)
			c.write(0, 0, 1)
			r.wantEffects("start")
		})
	}
}

func TestAStartThatAStopOvertookIsNotAcknowledged(t *testing.T) {
	inRig(t, "", "[device.a.map]\nspeed = { holding = 0 }\nstart = { holding = 1 }\nstop = { holding = 2 }", func(t *testing.T, r *rig) {
		c := r.dial()
		c.send(writePDU(0, 60, 1))
		time.Sleep(time.Millisecond)
		r.dialFrom("127.0.0.2", "502").write(0, 2, 1)
		if got := c.verdict(); got != deviceFailure {
			t.Errorf("exception %d", got)
		}
		c.write(deviceFailure, 0, 60, 1)
		r.wantEffects("speed=60", "stop")
		r.wantLoggedOnce("took its place")
	})
}

func TestStopWinsOverAStartThatRisesWithIt(t *testing.T) {
	inRig(t, "", "base = 0", func(_ *testing.T, r *rig) {
		c := r.dial()
		c.write(deviceFailure, atStop, 1, 1)
		c.write(deviceFailure, atStop, 0, 1)
		c.write(0, atStop, 0, 0, 1)
		r.wantEffects("stop", "step")
	})
}

func TestARefusedStopKeepsNoSettingBack(t *testing.T) {
	inRig(t, "", "base = 0", func(_ *testing.T, r *rig) {
		c := r.dial()
		r.refuse("stop")
		c.scan(deviceFailure, outputs{stop: 1, speed: 50})
		c.scan(deviceFailure, outputs{stop: 1, step: 1, speed: 60})
		r.wantEffects("speed=60")
	})
}

func TestABlockCanEnableItsDevice(t *testing.T) {
	inRig(t, "", "[device.a.map]\nspeed = { holding = 0 }\nenabled = { holding = 1 }", func(_ *testing.T, r *rig) {
		c := r.dial()
		c.write(0, 1, 0)
		c.write(pathUnavailable, 0, 60, 1)
		r.image.Device("a").SetLink(point.Online, "")
		c.write(0, 0, 60, 1)
		r.wantEffects("speed=60")
	})
}

func TestTriggers(t *testing.T) {
	for trigger, want := range map[string]int{"edge": 2, "armed_edge": 1, "write": 4} {
		inRig(t, "", "[device.a.map]\nstep = { holding = 0, trigger = \""+trigger+"\" }", func(_ *testing.T, r *rig) {
			for _, value := range []uint16{1, 1, 0, 0, 2, 3} {
				c := r.dial()
				c.write(0, 0, value)
				c.wantRegisters(0, value)
				c.Close()
			}
			r.wantEffects(slices.Repeat([]string{"step"}, want)...)
		})
	}
}

func TestAnEdgeGetsOneAttempt(t *testing.T) {
	inRig(t, "", "base = 0", func(_ *testing.T, r *rig) {
		c := r.dial()
		r.image.Device("a").SetLink(point.PortMissing, "")
		c.write(pathUnavailable, atStep, 1)
		r.image.Device("a").SetLink(point.Online, "")
		c.write(pathUnavailable, atStep, 1)
		r.wantEffects()

		c.write(0, atStep, 0)
		r.with(func() { r.refused["step"] = image.Outcome{Result: point.Unanswered, Spent: true} })
		c.write(targetSilent, atStep, 1)
		r.accept("step")
		c.write(targetSilent, atStep, 1)
		r.wantEffects("step")
	})
}

func TestTwoClientsDoNotDoubleACommand(t *testing.T) {
	inRig(t, "[modbus.listener.b]\nlisten = \"0.0.0.0:503\"\nword_order = \"CDAB\"", "base = 0\n[device.a.map]\nstep = { coil = 0 }", func(t *testing.T, r *rig) {
		a, b := r.dial(), r.dialFrom("127.0.0.2", "503")
		began := time.Now()
		a.send(writePDU(atStep, 1))
		b.exchange("05 0000 ff00", "05 0000 ff00")
		if time.Since(began) == 0 || a.verdict() != 0 {
			t.Error("both must get the instrument's verdict")
		}
		for range 5 { // one holds 1 and the other 0
			b.write(0, atStep, 0)
			a.write(0, atStep, 1)
		}
		r.wantEffects("step")
	})
}

func TestOnlyAClientsOwnZeroArmsIt(t *testing.T) {
	inRig(t, "", "[device.a.map]\nstart = { holding = 0, trigger = \"armed_edge\" }\nwrite_count = { holding = 1 }\nwrite_result = { holding = 2 }", func(_ *testing.T, r *rig) {
		r.dialFrom("127.0.0.2", "502").write(0, 0, 0)
		r.dial().write(0, 0, 1)
		r.wantEffects()
		r.wantLoggedOnce("a.start not writable not sent: the command is not armed") // in the write log
		r.dial().wantRegisters(2, uint16(point.NotArmed))
	})
}

func TestNoCommandIsSentLate(t *testing.T) {
	inRig(t, "", "base = 0", func(t *testing.T, r *rig) {
		r.with(func() { r.latency = time.Second })
		busy, leaves := r.dial(), r.dial()
		time.Sleep(briefUse)
		busy.send(writePDU(atSpeed, 60))
		time.Sleep(100 * time.Millisecond)
		leaves.send(writePDU(atStart, 1))
		busy.send(writePDU(atSpeed, 70))
		busy.send(writePDU(atStep, 1)) // its turn comes after 1.9 s

		began := time.Now()
		if r.dial().wantRegisters(atFlags, 0); time.Since(began) > 0 {
			t.Error("a read waited for the instrument")
		}
		time.Sleep(100 * time.Millisecond)
		leaves.Close()
		if got := []exception{busy.verdict(), busy.verdict(), busy.verdict()}; !slices.Equal(got, []exception{0, 0, targetSilent}) {
			t.Errorf("exceptions %v", got)
		}
		busy.write(0, atSpeed, 80) // the wait is not held against the next request
		r.wantEffects("speed=60", "speed=70", "speed=80")
	})
}

func TestHalfAValueIsNeverSent(t *testing.T) {
	inRig(t, "", "base = 0", func(_ *testing.T, r *rig) {
		c, f := r.dial(), float(1234.5677)
		c.write(0, atLevel, f[0])
		r.dialFrom("127.0.0.2", "502").write(0, atLevel+1, 0x1111)
		r.wantEffects()
		r.dial().write(0, atLevel+1, f[1])
		r.wantEffects("level=1234.5677")

		c.write(0, atLevel+1, 0x2222)
		c.write(0, atLevel+1, 0)
		c.write(0, atSpeed, 60, 0x4000)
		r.wantEffects("speed=60", "level=2")
		r.wantLoggedOnce("only part of it is written")

		c.write(0, atLevel, 0x4040)
		time.Sleep(halfLife + 1)
		c.wantRegisters(atWriteResult, uint16(point.OutOfRange))
		c.write(0, atLevel+1, 0)
		r.wantEffects()

		c.write(0, atLabel, 0x6162)
		c.write(0, atLabel, 0x6162, 0x6300)
		r.wantEffects("label=abc")
	})
}

func TestWhatWasReadCountsAsUnchanged(t *testing.T) {
	inRig(t, "", `[device.a.map]
level = { holding = 0, type = "int16", scale = 10 }
limit = { holding = 1, unit = "Torr" }`, func(_ *testing.T, r *rig) {
		r.set("level", "1.26")
		c := r.dial()
		for i := range 200 {
			r.set("limit", strconv.Itoa(i+1)+"e-7")
			c.send(unhex("03 0000 0003"))
			c.exchange(fmt.Sprintf("10 0000 0003 %x", c.receive()[1:]), "10 0000 0003")
		}
		r.wantEffects()
	})
}

func TestASettingIsConvertedToTheUnitThatTheInstrumentHasNow(t *testing.T) {
	inRig(t, "", "[device.a.map]\nlimit = { holding = 0, unit = \"mbar\" }", func(t *testing.T, r *rig) {
		c := r.dial()
		r.with(func() { r.holds["unit"] = point.OfInt(1) })
		c.write(0, 0, float(2)...)
		r.wantEffects("limit=200")
		began := time.Now()
		if c.write(0, 0, float(2)...); time.Since(began) > 0 {
			t.Error("a repeat went to the line")
		}
		r.with(func() { delete(r.holds, "unit") })
		c.write(targetSilent, 0, float(3)...)
		r.wantEffects()
	})
}

func TestMasksStartFromThePresentValue(t *testing.T) {
	inRig(t, "", "base = 0", func(_ *testing.T, r *rig) {
		a, b := r.dial(), r.dial()
		r.with(func() { r.holds["flags"] = point.OfInt(0x100) })
		a.send(unhex("16 0013 fffe 0001"))
		time.Sleep(time.Millisecond)
		b.exchange("16 0013 fffd 0002", "16 0013 fffd 0002")
		a.receive()
		a.exchange("16 000c fffe 0001", "16 000c fffe 0001")
		r.wantEffects("flags=257", "flags=259", "step")
		r.with(func() { delete(r.holds, "flags") })
		a.exchange("16 0013 fffe 0001", "96 0b")
		r.wantEffects()
	})
}

func TestQueuedWritesAreAnsweredAtOnceAndKeepTheirOrder(t *testing.T) {
	inRig(t, `write_mode = "queued"`, "base = 0", func(t *testing.T, r *rig) {
		began, c := time.Now(), r.dial()
		c.write(0, atSpeed, 60, 0x4000, 0)
		c.Close()
		c = r.dial()
		c.write(0, atLevel, float(3)...)
		for _, value := range []uint16{1, 0, 1} {
			c.write(0, atStep, value)
		}
		if c.wantRegisters(atWriteCount, 0, uint16(point.Pending)); time.Since(began) > 0 {
			t.Error("a queued write waited")
		}
		time.Sleep(time.Second)
		r.wantEffects("speed=60", "level=2", "level=3", "step", "step")
		c.wantRegisters(atWriteCount, 5, uint16(point.Done))

		c.write(illegalValue, atSpeed, 1)
		r.refuse("speed")
		for i := range uint16(writes.MaxWaiting) {
			c.write(0, atSpeed, 100+i)
		}
		c.write(deviceBusy, atSpeed, 99)
		time.Sleep(time.Second)
		c.wantRegisters(atWriteResult, uint16(point.Refused))
	})
}

func TestAQueuedStartBehindAQueuedStopIsSent(t *testing.T) {
	inRig(t, `write_mode = "queued"`, "base = 0", func(_ *testing.T, r *rig) {
		c := r.dial()
		c.write(0, atSpeed, 60)
		synctest.Wait() // until the line has it, so that the stop must queue
		c.write(0, atStop, 1)
		c.write(0, atStart, 1)
		time.Sleep(time.Second)
		r.wantEffects("speed=60", "stop", "start")
	})
}

func TestAStopOvertakesAFullQueue(t *testing.T) {
	inRig(t, `write_mode = "queued"`, "base = 0", func(_ *testing.T, r *rig) {
		c := r.dial()
		for range writes.MaxWaiting / 2 {
			c.write(0, atStep, 1)
			synctest.Wait() // until the line has taken the first
			c.write(0, atStep, 0)
			c.write(0, atStart, 1)
			c.write(0, atStart, 0)
		}
		c.write(0, atStop, 1)
		c.write(0, atStop, 1)
		time.Sleep(time.Second)
		r.wantEffects("step", "stop")
	})
}

func TestWatchdog(t *testing.T) {
	for _, at := range []int{40, atSpeed} {
		device := "base = 0\nwatchdog = { holding = " + strconv.Itoa(at) + `, timeout = "2s", command = "stop" }`
		inRig(t, "", device, func(_ *testing.T, r *rig) {
			c, stranger := r.dial(), r.dialFrom("192.0.2.1", "502")
			time.Sleep(time.Minute)
			for range 2 {
				for range 5 {
					c.write(0, at, 50)
					time.Sleep(1900 * time.Millisecond)
					r.reload("", device)
				}
				r.wantEffects()
				stranger.write(illegalFunction, at, 50)
				time.Sleep(200 * time.Millisecond)
				r.wantEffects("stop")
				time.Sleep(time.Minute)
			}
			c.wantRegisters(at, 50)
			c.write(0, at, 50)
			r.reload("", "base = 0")
			time.Sleep(time.Minute)
			r.wantEffects()
		})
	}
}

func TestNoCommandButAStopPassesASettingThatKeepsFailing(t *testing.T) {
	const settingFirst = "[device.a.map]\nspeed = { holding = 0 }\nflags = { holding = 1 }\nstep = { holding = 2 }\nstop = { holding = 3 }"
	inRig(t, "", settingFirst, func(_ *testing.T, r *rig) {
		c := r.dial()
		r.refuse("speed")
		for _, level := range []uint16{0, 0, 1, 1} {
			c.write(deviceFailure, 0, 100, 7, level, level)
		}
		r.wantEffects("flags=7", "stop")
		r.accept("speed")
		c.write(0, 0, 101, 7, 0, 0)
		c.write(0, 0, 101, 7, 1, 0)
		r.wantEffects("speed=101", "step")
	})
}

func TestAnotherClientsZeroDoesNotRepeatAHeldCommand(t *testing.T) {
	for _, command := range []string{"stop", "step"} {
		device := fmt.Sprintf("watchdog = { holding = 9, timeout = \"1s\", command = %q }\n[device.a.map]\n%[1]s = { holding = 0 }", command)
		inRig(t, "", device, func(_ *testing.T, r *rig) {
			a, b := r.dial(), r.dialFrom("127.0.0.2", "502")
			for range 3 {
				a.write(0, 0, 1)
				b.write(0, 0, 0)
			}
			r.wantEffects(command)
		})
	}
}

func TestAQueuedBlockIsPendingUntilItHasEnded(t *testing.T) {
	inRig(t, `write_mode = "queued"`, "base = 0\n[device.a.map]\nlimit = { holding = 50, unit = \"mbar\" }", func(t *testing.T, r *rig) {
		var results []uint64
		cell := r.cell("write_result")
		defer r.image.Watch(func(changes []image.Change) {
			for _, change := range changes {
				if change.Cell == cell {
					r.with(func() { results = append(results, change.Value.Uint()) })
				}
			}
		})()
		c := r.dial()
		for range 100 { // the repeats show nothing
			c.scan(0, outputs{step: 1, speed: 100, level: 2})
			time.Sleep(time.Millisecond)
		}
		r.with(func() {
			if want := []uint64{uint64(point.Pending), uint64(point.Done)}; !slices.Equal(results, want) {
				t.Errorf("write_result read %v, want %v", results, want)
			}
		})

		c.write(0, 50, float(2)...) // the unit is read first
		c.wantRegisters(atWriteCount, 3, uint16(point.Pending))
		time.Sleep(time.Second)
		c.wantRegisters(atWriteCount, 4, uint16(point.Done))
	})
}

func TestTheLastQueuedWriteToASettingWins(t *testing.T) {
	inRig(t, `write_mode = "queued"`, "[device.a.map]\nspeed = [{ holding = 0 }, { holding = 1 }]", func(_ *testing.T, r *rig) {
		c := r.dial()
		c.write(0, 0, 60)
		c.write(0, 1, 70)
		c.write(0, 0, 60)
		time.Sleep(time.Second)
		r.wantEffects("speed=60", "speed=70", "speed=60")
	})
}

func TestARepeatedMaskGetsTheInstrumentsVerdict(t *testing.T) {
	inRig(t, "", "base = 0", func(_ *testing.T, r *rig) {
		a, b := r.dial(), r.dial()
		r.refuse("step")
		a.send(unhex("16 000c fffe 0001"))
		time.Sleep(time.Millisecond)
		b.exchange("16 000c fffe 0001", "96 04")
	})
}

func TestNothingIsWrittenOnTheStrengthOfAReadThatFailed(t *testing.T) {
	inRig(t, "", "[device.a.map]\nlimit = { holding = 0, unit = \"mbar\" }\nflags = { holding = 2 }", func(_ *testing.T, r *rig) {
		c := r.dial()
		r.with(func() { r.skipsReads = true })
		c.write(targetSilent, 0, float(2)...)
		c.exchange("16 0002 fffe 0001", "96 0b")
		r.wantEffects()
	})
}
