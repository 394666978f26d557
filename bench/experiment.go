package main

import (
	"fmt"
	"log"
	"slices"
	"strings"

	"tandem/bench/results"
)

// A probe measures once: seconds, unless it measures memory.
type probe func() (float64, error)

// A contender is one of the things that an experiment compares.
type contender struct {
	name  string
	probe probe
}

// A contest is an experiment that is ready to run.
type contest struct {
	contenders []contender
	note       string // what the reader should know of the workload
}

// A setup makes the inputs and the reference output, and warms the site cache.
type setup func(lab) (contest, error)

// An experiment runs each of its contenders once in each round, so that drift in the machine's
// speed reaches both halves of a ratio.
type experiment struct {
	name   string
	rounds int
	scale  float64
	setup  setup
}

func (e experiment) measure(l lab) results.Result {
	l.scale = e.scale
	result := results.Result{Machine: machine(), Scale: e.scale, Series: map[string]results.Series{}}
	c, err := e.setup(l)
	if err != nil {
		log.Print("  failed: ", err)
		result.Error = brief(err)
		return result
	}
	if result.Note = c.note; c.note != "" {
		log.Print("  ", c.note)
	}
	// A contender drops out when it fails, and one that is left alone has nothing to be compared with.
	for round := 1; round <= e.rounds && len(c.contenders) > 1; round++ {
		progress := runRound(c.contenders, result.Series)
		log.Printf("  %d/%d:%s", round, e.rounds, progress)
		c.contenders = slices.DeleteFunc(c.contenders, func(c contender) bool { return result.Series[c.name].Error != "" })
		slices.Reverse(c.contenders) // so that none always goes first
	}
	return result
}

func runRound(contenders []contender, series map[string]results.Series) (progress string) {
	for _, c := range contenders {
		value, err := c.probe()
		if err != nil {
			log.Printf("  %s failed: %v", c.name, err)
			series[c.name] = results.Series{Error: brief(err)}
			continue
		}
		series[c.name] = results.Series{Values: append(series[c.name].Values, value)}
	}
	for _, c := range slices.SortedFunc(slices.Values(contenders), byName) {
		if values := series[c.name].Values; len(values) > 0 {
			progress += fmt.Sprintf("  %s %.4g", c.name, values[len(values)-1])
		}
	}
	return progress
}

func byName(a, b contender) int { return strings.Compare(a.name, b.name) }

// brief keeps the line of an error that goes in the results.
func brief(err error) string {
	line, _, _ := strings.Cut(err.Error(), "\n")
	return line
}

// slope measures the cost of one more unit of work, which leaves out what does not grow with it.
func slope(small, large probe, units int) probe {
	return func() (float64, error) {
		low, err := small()
		if err != nil {
			return 0, err
		}
		high, err := large()
		return (high - low) / float64(units), err
	}
}

// repeated measures several times, and picks one figure.
func repeated(p probe, times int, pick func(results.Summary) float64) probe {
	return func() (_ float64, err error) {
		values := make([]float64, times)
		for i := range values {
			if values[i], err = p(); err != nil {
				return 0, err
			}
		}
		return pick(results.Summarize(values)), nil
	}
}
