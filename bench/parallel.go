package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// The table's rows use the paper's headline configuration.
const tableWorkers, tableReplicas = 4, 2

// A parallel workload prepares a job with so many workers. The note may be empty.
type parallel func(l lab, workers int) (j job, note string, err error)

// The sizes are such that one copy takes about two seconds of processor time.
var (
	x264 = stock(fmt.Sprintf("x264 --threads %%d --quiet --no-progress --input-res %dx%d -o - %%s", videoWidth, videoHeight),
		video, 72, standardOutput)
	vips = stock("vips --vips-concurrency=%d gaussblur %s .ppm[strip] 24", image, 1792, standardOutput)
	// At its default block size, xz would need 96 MiB and a minute to use four threads.
	xz     = stock("xz -T%d --block-size=256KiB -c %s", text, 3*mebibyte, standardOutput)
	pigz   = stock("pigz -p%d -c %s", text, 56*mebibyte, standardOutput)
	zstd   = stock("zstd -T%d -c %s", text, 160*mebibyte, standardOutput)
	pbzip2 = stock("pbzip2 -p%d -c %s", text, 18*mebibyte, standardOutput)
	xz32   = stock32("/usr/bin/xz -T%d --block-size=256KiB -c %s", 3*mebibyte)
	pigz32 = stock32("/usr/bin/pigz -p%d -c %s", 56*mebibyte)
	// This one is smaller, as it takes several times the floor.
	rg = stock("rg -j%d --no-config --no-ignore-parent -n ^[a-f]+.[a-m]+$ %s", tree, 20_000, sortedLines)

	locksKernel    = kernel("locks", 330, "locks and unlocks")
	mallocKernel   = kernel("malloc", 300_000, "mallocs and frees")
	barriersKernel = kernel("barriers", 4600, "barriers")
	pipelineKernel = kernel("pipeline", 28_000, "reads and writes")
	dedupKernel    = kernel("dedup", 67_000, "writes")

	// Natively this one takes about a second.
	ffmpeg = stock(fmt.Sprintf("ffmpeg -nostdin -v error -f rawvideo -s %dx%d -i %%[2]s -threads %%[1]d -f h264 -", videoWidth, videoHeight),
		video, 72, standardOutput)
)

func stdioKernel(l lab, workers int) (job, string, error) {
	program, err := l.compile("stdio")
	if err != nil {
		return job{}, "", err
	}
	return stock(program+" %d %s", text, 96*mebibyte, standardOutput)(l, workers)
}

// stock takes a format for the number of workers and the input's path.
func stock(command string, in input, size int, e essence) parallel {
	return func(l lab, workers int) (job, string, error) {
		path, err := in(l, l.sized(size))
		if err != nil {
			return job{}, "", err
		}
		j, err := l.newJob(strings.Fields(fmt.Sprintf(command, workers, path)), e)
		return j, "", err
	}
}

// stock32 is stock for a program that test/fetch-i386 has unpacked, with text as its input.
func stock32(command string, size int) parallel {
	return func(l lab, workers int) (job, string, error) {
		l.env = []string{"LD_LIBRARY_PATH=" + l.i386 + "/lib/i386-linux-gnu:" + l.i386 + "/usr/lib/i386-linux-gnu"}
		return stock(l.i386+command, text, size, standardOutput)(l, workers)
	}
}

// kernel notes the native rate of the operations that the program counts, so that a reader can
// check that it has the profile that it stands for.
func kernel(name string, size int, operations string) parallel {
	return func(l lab, workers int) (job, string, error) {
		j, err := l.kernelJob(name, workers, l.sized(size))
		if err != nil {
			return job{}, "", err
		}
		var count float64
		_, err = fmt.Fscan(bytes.NewReader(j.reference.stdout), &count)
		return j, fmt.Sprintf("one native copy makes %s %s, and %s futex sleeps, a second",
			number(count/j.reference.seconds), operations, number(float64(j.reference.sleeps)/j.reference.seconds)), err
	}
}

func (l lab) kernelJob(name string, workers, size int) (job, error) {
	program, err := l.compile(name)
	if err != nil {
		return job{}, err
	}
	return l.newJob([]string{program, strconv.Itoa(workers), strconv.Itoa(size)}, standardOutput)
}

func overFloor(p parallel) setup {
	return func(l lab) (contest, error) {
		j, note, err := p(l, tableWorkers)
		if err != nil {
			return contest{}, err
		}
		c := pair(j.timed(floor(tableReplicas)), j.timed(l.monitored()))
		c.note = note
		return c, nil
	}
}

// firstRun compares a run that must scan all that it loads with one that finds it in the site cache.
func firstRun(p parallel) setup {
	return func(l lab) (contest, error) {
		warm, _, err := p(l, tableWorkers)
		if err != nil {
			return contest{}, err
		}
		cold := warm
		cold.lab.cache, cold.lab.limit = l.cache+"-empty", firstRunLimit
		return pair(warm.timed(l.monitored()), func() (float64, error) {
			if err := os.RemoveAll(filepath.Join(l.dir, cold.lab.cache)); err != nil {
				return 0, err
			}
			return cold.timed(l.monitored())()
		}), nil
	}
}
