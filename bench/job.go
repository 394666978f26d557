package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"
)

// An outcome is what one process did.
type outcome struct {
	seconds        float64
	sleeps         int64 // how often a thread blocked
	stdout, stderr []byte
}

// execute runs a command to its end, and returns the outcome of each copy.
func (l lab) execute(w way, args []string) ([]outcome, error) {
	// Output goes to files, and is read once all copies are done, so that the suite takes no
	// processor time from them.
	dir, err := os.MkdirTemp("", "tandem-bench-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	outputOf := func(i int) string { return fmt.Sprint(dir, "/", i) }
	outcomes, errs := make([]outcome, w.copies), make([]error, w.copies)
	var group sync.WaitGroup
	for i := range w.copies {
		group.Go(func() { outcomes[i], errs[i] = l.executeOne(w, args, outputOf(i)) })
	}
	group.Wait()
	for i := range outcomes {
		outcomes[i].stdout, err = os.ReadFile(outputOf(i))
		errs[i] = cmp.Or(errs[i], err)
	}
	return outcomes, cmp.Or(errs...)
}

func (l lab) executeOne(w way, args []string, outputPath string) (outcome, error) {
	output, err := os.Create(outputPath)
	if err != nil {
		return outcome{}, err
	}
	defer output.Close()
	cmd, stop := l.command(w, args)
	defer stop()
	var stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = output, &stderr
	start := time.Now()
	err = cmd.Run()
	elapsed := time.Since(start)
	if elapsed >= l.limit {
		err = fmt.Errorf("not done after %s", l.limit)
	}
	if err != nil {
		return outcome{}, explain(err, stderr.Bytes())
	}
	usage := cmd.ProcessState.SysUsage().(*syscall.Rusage)
	return outcome{seconds: elapsed.Seconds(), sleeps: usage.Nvcsw, stderr: stderr.Bytes()}, nil
}

// An essence is the part of an outcome that must be the same in every run.
type essence func(outcome) []byte

func standardOutput(o outcome) []byte { return o.stdout }
func standardError(o outcome) []byte  { return o.stderr }

func sortedLines(o outcome) []byte {
	return bytes.Join(slices.SortedFunc(bytes.Lines(o.stdout), bytes.Compare), nil)
}

// A job is a command whose every run is checked against a native one.
type job struct {
	lab       lab
	args      []string
	essence   essence
	reference outcome
}

func (l lab) newJob(args []string, e essence) (job, error) {
	outcomes, err := l.execute(native, args)
	if err != nil {
		return job{}, fmt.Errorf("native: %w", err)
	}
	if len(e(outcomes[0])) == 0 {
		return job{}, errors.New("native: no output to check other runs against")
	}
	return job{l, args, e, outcomes[0]}, l.warm(args)
}

// warm fills the site cache for a program.
func (l lab) warm(args []string) error {
	l.limit = firstRunLimit
	return l.once("warm "+l.cache+" for "+args[0], func() error {
		_, err := l.execute(l.monitored(), args)
		return err
	})
}

// timed measures the wall time of the slowest copy.
func (j job) timed(w way) probe {
	want := j.essence(j.reference)
	return func() (seconds float64, err error) {
		outcomes, err := j.lab.execute(w, j.args)
		if err != nil {
			return 0, err
		}
		for _, o := range outcomes {
			if !bytes.Equal(j.essence(o), want) {
				return 0, errors.New("its output differs from a native run's")
			}
			seconds = max(seconds, o.seconds)
		}
		return seconds, nil
	}
}

// selfTimed measures with one of the C programs that check and time their own inner loop. That
// leaves out start-up, so it needs no warm cache.
func (l lab) selfTimed(w way, name string, atLeast time.Duration, args ...string) probe {
	return func() (float64, error) {
		program, err := l.compile(name)
		if err != nil {
			return 0, err
		}
		microseconds := strconv.Itoa(l.sized(int(atLeast.Microseconds())))
		outcomes, err := l.execute(w, append([]string{program, microseconds}, args...))
		if err != nil {
			return 0, err
		}
		return strconv.ParseFloat(string(bytes.TrimSpace(outcomes[0].stdout)), 64)
	}
}
