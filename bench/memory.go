package main

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

const (
	// manyThreads is enough that noise in the monitor's heap does not hide what one costs.
	manyThreads = 16
	// opsToFillRings is more than a thread's rings hold.
	opsToFillRings = 200_000
)

func baseMemory(l lab) (contest, error) {
	return l.compareMemory(func(w way) probe { return l.resident(w, 1) })
}

func threadMemory(l lab) (contest, error) {
	return l.compareMemory(func(w way) probe {
		return slope(l.resident(w, 1), l.resident(w, 1+manyThreads), manyThreads)
	})
}

func (l lab) compareMemory(measure func(way) probe) (contest, error) {
	program, err := l.compile("resident")
	if err == nil {
		err = l.warm([]string{program, "1", "1"})
	}
	return pair(measure(floor(tableReplicas)), measure(l.monitored())), err
}

// resident measures the MiB that all processes of a run hold once its workers have been busy.
func (l lab) resident(w way, workers int) probe {
	args := []string{"./resident", strconv.Itoa(workers), strconv.Itoa(opsToFillRings)}
	return func() (mebibytes float64, err error) {
		var pids []string
		for range w.copies {
			pid, release, failure := l.hold(w, args)
			if failure != nil {
				return 0, failure
			}
			defer func() { err = cmp.Or(err, release()) }()
			pids = append(pids, strconv.Itoa(pid))
		}
		size, err := proportionalSize(pids)
		return float64(size) / mebibyte, err
	}
}

// hold starts a program and waits for its first line. It lives until release ends its input.
func (l lab) hold(w way, args []string) (pid int, release func() error, err error) {
	cmd, stop := l.command(w, args)
	var said bytes.Buffer
	cmd.Stderr = &said
	stdin, inErr := cmd.StdinPipe()
	stdout, outErr := cmd.StdoutPipe()
	if err = cmp.Or(inErr, outErr); err == nil {
		err = cmd.Start()
	}
	if err != nil {
		stop()
		return 0, nil, err
	}
	release = func() error {
		defer stop()
		stdin.Close()
		err := cmd.Wait()
		return explain(err, said.Bytes())
	}
	if _, err := bufio.NewReader(stdout).ReadString('\n'); err != nil {
		return 0, nil, cmp.Or(release(), err)
	}
	return cmd.Process.Pid, release, nil
}

// proportionalSize returns the bytes that processes and their descendants hold, with each shared
// page divided among its users.
func proportionalSize(pids []string) (total int, err error) {
	for i := 0; i < len(pids); i++ {
		rollup, err := os.ReadFile("/proc/" + pids[i] + "/smaps_rollup")
		if err != nil {
			return 0, err
		}
		var kibibytes int
		_, rest, _ := strings.Cut(string(rollup), "\nPss:")
		if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
			return 0, fmt.Errorf("no Pss for process %s: %w", pids[i], err)
		}
		total += kibibytes * kibibyte
		pids = append(pids, children(pids[i])...)
	}
	return total, nil
}

// children reads every process's status, since not all kernels have a list of children.
func children(parent string) (pids []string) {
	paths, _ := filepath.Glob("/proc/[0-9]*/status") // the pattern is valid
	for _, path := range paths {
		status, _ := os.ReadFile(path) // it may have ended
		if strings.Contains(string(status), "\nPPid:\t"+parent+"\n") {
			pids = append(pids, filepath.Base(filepath.Dir(path)))
		}
	}
	return pids
}
