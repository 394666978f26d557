package main

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"slices"
	"sync"
	"time"
)

// A workload is a command to time.
type workload struct {
	args      []string
	selfTimed bool // it prints the nanoseconds that its inner loop took, which leaves out start-up
}

// A baseline is a number of unmonitored copies, run side by side.
type baseline struct {
	name   string
	copies int
}

var (
	native = baseline{"native", 1}
	// No monitor can run two replicas faster than the machine runs two copies.
	floor = baseline{"floor", 2}
)

// time runs copies of w at once, and returns the seconds that the slowest took.
func (w workload) time(copies int) (float64, error) {
	durations, errs := make([]time.Duration, copies), make([]error, copies)
	var group sync.WaitGroup
	for i := range copies {
		group.Go(func() { durations[i], errs[i] = w.run() })
	}
	group.Wait()
	return slices.Max(durations).Seconds(), errors.Join(errs...)
}

func (w workload) run() (time.Duration, error) {
	var output bytes.Buffer
	cmd := exec.Command(w.args[0], w.args[1:]...)
	cmd.Stderr = os.Stderr
	if w.selfTimed {
		cmd.Stdout = &output
	}
	start := time.Now()
	err := cmd.Run()
	elapsed := time.Since(start)
	if err == nil && w.selfTimed {
		_, err = fmt.Fscan(&output, &elapsed)
	}
	if err != nil {
		return 0, fmt.Errorf("%s: %w", cmd, err)
	}
	return elapsed, nil
}

// A measurement holds the seconds, and their ratio, for each pair of runs.
type measurement struct{ baseline, tandem, ratios []float64 }

// measure times the baseline and tandem in turn, so that drift in the machine's speed
// reaches both halves of a ratio.
func measure(b benchmark, plain workload, tandem string, pairs int) (measurement, error) {
	monitored := plain
	monitored.args = append([]string{tandem, "run", "--"}, plain.args...)
	var m measurement
	log.Printf("%s: warming the site cache", b.name)
	if _, err := monitored.run(); err != nil {
		return m, err
	}
	for pair := range pairs {
		base, err := plain.time(b.baseline.copies)
		if err != nil {
			return m, err
		}
		under, err := monitored.time(1)
		if err != nil {
			return m, err
		}
		log.Printf("%s: pair %d of %d: %s %.3f s, tandem %.3f s", b.name, pair+1, pairs, b.baseline.name, base, under)
		m.baseline, m.tandem, m.ratios = append(m.baseline, base), append(m.tandem, under), append(m.ratios, under/base)
	}
	return m, nil
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
