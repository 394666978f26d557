package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"tandem/bench/results"
)

// loopTime is how long a self-timed loop runs.
const loopTime = 150 * time.Millisecond

// A policy is a value of tandem's --policy.
type policy string

const (
	strict   policy = "strict"
	balanced policy = "balanced"
	fast     policy = "fast"
)

func (l lab) under(p policy) way { return l.monitored("--policy", string(p)) }

// bare measures one call under plain ptrace lock-step.
func (l lab) bare() probe { return l.selfTimed(native, "bare", loopTime) }

// ddCall measures one read or write, as the difference between copying few blocks and so many more.
func ddCall(p policy, blocks int) setup {
	const callsForBlock = 2
	return func(l lab) (contest, error) {
		dd := func(count int) (job, error) {
			const command = "dd if=/dev/zero of=/dev/null bs=64 status=noxfer count=%d"
			return l.newJob(strings.Fields(fmt.Sprintf(command, count)), standardError)
		}
		// Not scaled: the difference must stand out from the noise in start-up.
		few := blocks / 10
		small, err := dd(few)
		if err != nil {
			return contest{}, err
		}
		large, err := dd(few + blocks)
		if err != nil {
			return contest{}, err
		}
		call := slope(small.timed(l.under(p)), large.timed(l.under(p)), blocks*callsForBlock)
		return pair(l.bare(), positive(call)), nil
	}
}

// positive refuses a time that only noise can explain, which would meet any target.
func positive(p probe) probe {
	return func() (float64, error) {
		seconds, err := p()
		if err == nil && seconds <= 0 {
			err = errors.New("more work took less time; measure on an idle machine")
		}
		return seconds, err
	}
}

func clockCall(l lab) (contest, error) {
	return pair(l.bare(), l.selfTimed(l.under(balanced), "clock", loopTime)), nil
}

// threadedCall measures a kind of call in a process that has a second thread.
func threadedCall(kind string) setup {
	return func(l lab) (contest, error) {
		return pair(l.bare(), l.selfTimed(l.monitored(), "call", loopTime, kind)), nil
	}
}

func lockAndUnlock(l lab) (contest, error) {
	return pair(l.selfTimed(native, "lock", loopTime), l.selfTimed(l.monitored(), "lock", loopTime)), nil
}

func startAndExit(l lab) (contest, error) {
	j, err := l.kernelJob("small", tableWorkers, 1)
	if err != nil {
		return contest{}, err
	}
	return pair(l.bare(), j.timed(l.monitored())), nil
}

// tenTimes compares a call among few threads, descriptors or mappings with one among ten times as many.
func tenTimes(kind string, few int) setup {
	return func(l lab) (contest, error) {
		among := func(count int) probe {
			return l.selfTimed(l.monitored(), "crowd", loopTime, kind, strconv.Itoa(count))
		}
		return pair(among(few), among(10*few)), nil
	}
}

// besideWriter compares a call beside a process that makes huge writes with one beside a process that sleeps.
func besideWriter(mebibytes int) setup {
	return func(l lab) (contest, error) {
		beside := func(size int) probe { return l.selfTimed(l.monitored(), "neighbour", loopTime, strconv.Itoa(size)) }
		return pair(beside(0), beside(mebibytes)), nil
	}
}

// stampede compares the slowest of some runs of many threads with the median for a tenth as many. A pile-up on
// the mutex depends on the schedule, so a median of the many could miss it.
func stampede(few int) setup {
	const runs = 5
	return func(l lab) (contest, error) {
		of := func(threads int, pick func(results.Summary) float64) probe {
			return repeated(l.selfTimed(l.monitored(), "stampede", 0, strconv.Itoa(threads)), runs, pick)
		}
		median := func(s results.Summary) float64 { return s.Median }
		slowest := func(s results.Summary) float64 { return s.Max }
		return pair(of(few, median), of(10*few, slowest)), nil
	}
}

// underTimer compares a loop that an interval timer keeps interrupting with the same loop left alone.
func underTimer(interval time.Duration) setup {
	return func(l lab) (contest, error) {
		every := func(d time.Duration) probe {
			return l.selfTimed(l.monitored(), "timer", loopTime, fmt.Sprint(d.Microseconds()))
		}
		return pair(every(0), every(interval)), nil
	}
}
