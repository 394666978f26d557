package main

import (
	"bytes"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"

	"tandem/test/corpus"
)

// A benchmark compares one workload under tandem with a baseline. To add one, add a row.
type benchmark struct {
	name     string
	baseline baseline
	goal     float64 // the highest acceptable ratio
	size     int     // in the workload's own unit
	prepare  preparer
}

// A preparer writes what a workload of the given size needs into dir.
type preparer func(dir string, size int) (workload, error)

const mebibyte = 1 << 20

var benchmarks = []benchmark{
	// At its default block size, xz would need 96 MiB and a minute to use four threads.
	{"xz", floor, 1.25, 6 * mebibyte, compress("xz -T4 --block-size=1MiB -c")},
	{"pigz", floor, 1.25, 96 * mebibyte, compress("pigz -p4 -c")},
	{"zstd", floor, 1.25, 448 * mebibyte, compress("zstd -T4 -c")},
	{"lock", native, 6, 40_000_000, selfTimedProgram(lockSource)},
}

//go:embed testdata/lock.c
var lockSource string

// text is longer than any of the compressors' windows, so repeating it does not help them.
var text = sync.OnceValue(func() []byte { return corpus.Text(1, 32*mebibyte) })

func compress(command string) preparer {
	return func(dir string, size int) (workload, error) {
		input := filepath.Join(dir, "input")
		content := bytes.Repeat(text(), size/len(text())+1)[:size]
		return workload{args: append(strings.Fields(command), input)}, os.WriteFile(input, content, 0o600)
	}
}

func selfTimedProgram(source string) preparer {
	return func(dir string, size int) (workload, error) {
		program := filepath.Join(dir, "program")
		compile := exec.Command("gcc", "-O2", "-Wall", "-Wextra", "-Werror", "-pthread", "-o", program, "-x", "c", "-")
		compile.Stdin = strings.NewReader(source)
		if output, err := compile.CombinedOutput(); err != nil {
			return workload{}, fmt.Errorf("gcc: %w\n%s", err, output)
		}
		return workload{args: []string{program, strconv.Itoa(size)}, selfTimed: true}, nil
	}
}
