package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"instrument-bridge/test/internal/stand"
)

// gauge is something that must not grow.
type gauge struct {
	name, metric string
	scale        float64
	slack        float64 // the share by which it may differ
}

const descriptors = "process_open_fds"

var gauges = [...]gauge{
	{"Resident MB", "process_resident_memory_bytes", 1e-6, 0.1},
	// The collector's goal follows the live heap, where the allocated bytes saw up and down.
	{"Heap goal MB", "go_memstats_next_gc_bytes", 1e-6, 0.1},
	// The connection of the scrape before may still have its own.
	{"Goroutines", "go_goroutines", 1, 0.1},
	{"Descriptors", descriptors, 1, 0},
}

func gaugeNames() (names []string) {
	for _, g := range gauges {
		names = append(names, g.name)
	}
	return names
}

type sample [len(gauges)]float64

func (s sample) String() string {
	var cells []string
	for _, value := range s {
		cells = append(cells, fmt.Sprintf("%.3g", value))
	}
	return strings.Join(cells, " | ")
}

// takeSample scrapes until that has brought about two collections, so that the
// heap holds nothing from the storm but what is still in use.
func takeSample(ctx context.Context, station *stand.Station) (s sample, err error) {
	if err := station.AwaitOnline(ctx); err != nil {
		return s, fmt.Errorf("after the faults have ended: %w", err)
	}
	const collections = "go_gc_duration_seconds_count"
	before, err := station.Metrics(ctx)
	if err != nil {
		return s, station.Explain(err)
	}
	// The connection of the scrape before, or a file of the history, may be open for a moment.
	fewest := before[descriptors]
	err = stand.Until(ctx, time.Millisecond, func() error {
		metrics, err := station.Metrics(ctx)
		if err != nil {
			return err
		}
		fewest = min(fewest, metrics[descriptors])
		metrics[descriptors] = fewest
		if metrics[collections] < before[collections]+2 {
			return errors.New("the bridge collects no garbage")
		}
		for i, g := range gauges {
			if s[i] = metrics[g.metric] * g.scale; s[i] == 0 {
				return fmt.Errorf("/metrics has no %s", g.metric)
			}
		}
		return nil
	})
	return s, err
}

// judge compares the lowest samples of the second and the last quarter: a leak
// raises the floor, where garbage only adds peaks. In the first quarter buffers
// and the like are still finding their sizes.
func judge(w io.Writer, samples []sample) (err error) {
	quarter := len(samples) / 4
	for i, g := range gauges {
		floor := func(part []sample) float64 {
			return slices.MinFunc(part, func(a, b sample) int { return cmp.Compare(a[i], b[i]) })[i]
		}
		early, late := floor(samples[quarter:2*quarter]), floor(samples[len(samples)-quarter:])
		fmt.Fprintf(w, "%s: at least %.3g in the second quarter, %.3g in the last\n", g.name, early, late)
		if late > early*(1+g.slack) {
			err = errors.Join(err, fmt.Errorf("%s grew from %.3g to %.3g", g.name, early, late))
		}
	}
	return err
}

// judgeLog finds the panics that the bridge has survived.
func judgeLog(log string) error {
	for line := range strings.Lines(log) {
		if strings.Contains(line, "goroutine ") {
			return fmt.Errorf("the bridge logged a panic: %s", line)
		}
	}
	return nil
}
