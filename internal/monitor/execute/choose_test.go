package execute_test

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/monitortest"
	"tandem/internal/monitor/replica"
)

const contents = "some bytes"

func open(t *testing.T, path string) int {
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
	closeAtEnd(t, err, fd)
	return fd
}

func null(t *testing.T) int { return open(t, os.DevNull) }

// diskFile is in memory, so that it is on a local file system wherever the test runs.
func diskFile(t *testing.T) int {
	fd, err := unix.MemfdCreate("file", unix.MFD_CLOEXEC)
	closeAtEnd(t, err, fd)
	unix.Pwrite(fd, []byte(contents), 0)
	return fd
}

func syncedFile(t *testing.T) int {
	fd, err := unix.Open(fmt.Sprint("/proc/self/fd/", diskFile(t)), unix.O_RDWR|unix.O_DSYNC|unix.O_CLOEXEC, 0)
	closeAtEnd(t, err, fd)
	return fd
}

func fullPipe(t *testing.T) int {
	reader, writer := pipe(t, 0)
	unix.Write(writer, []byte(contents))
	return reader
}

func emptyPipe(flags int) func(*testing.T) int {
	return func(t *testing.T) int {
		reader, _ := pipe(t, flags)
		return reader
	}
}

func brokenPipe(t *testing.T) int {
	var ends [2]int
	err := unix.Pipe2(ends[:], unix.O_CLOEXEC)
	closeAtEnd(t, err, ends[1])
	unix.Close(ends[0])
	return ends[1]
}

func localSocket(t *testing.T) int {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	closeAtEnd(t, err, ends[:]...)
	return ends[0]
}

func TestWhoMakesACall(t *testing.T) {
	// byLeader is what the fake kernel answers, and no real call here does.
	const byLeader, size, stat = 1, calls.Result(len(contents)), 4096
	statPath := func(path string) func(*monitortest.Thread, int) replica.Request {
		return func(thread *monitortest.Thread, fd int) replica.Request {
			thread.Write(thread.At(0), []byte(path))
			return replica.Call(sys.Newfstatat, uint64(fd), uint64(thread.At(0)), uint64(thread.At(stat)), unix.AT_EMPTY_PATH)
		}
	}
	transfer := func(nr calls.Number) func(*monitortest.Thread, int) replica.Request {
		return func(thread *monitortest.Thread, fd int) replica.Request {
			return replica.Call(nr, uint64(fd), uint64(thread.At(0)), uint64(size))
		}
	}
	read, write := transfer(sys.Read), transfer(sys.Write)
	for name, c := range map[string]struct {
		file                   func(*testing.T) int
		call                   func(*monitortest.Thread, int) replica.Request
		strict, crowded, early bool
		want                   calls.Result
	}{
		"a write to /dev/null":                 {file: null, call: write, want: size},
		"the same under strict":                {file: null, call: write, strict: true, want: byLeader},
		"a read of a file":                     {file: diskFile, call: read, want: size},
		"a write to a file":                    {file: diskFile, call: write, want: size},
		"the same while other sets could wait": {file: diskFile, call: write, crowded: true, want: size},
		"one that then waits for the disk":     {file: syncedFile, call: write, crowded: true, want: byLeader},
		"a read of a pipe":                     {file: fullPipe, call: read, want: size},
		"the same by a new thread":             {file: fullPipe, call: read, early: true, want: byLeader},
		"a read that would wait":               {file: emptyPipe(0), call: read, want: byLeader},
		"a read that may not":                  {file: emptyPipe(unix.O_NONBLOCK), call: read, want: calls.Failure(unix.EAGAIN)},
		"a write that raises a signal":         {file: brokenPipe, call: write, want: byLeader},
		"a write whose peer can ask who wrote": {file: localSocket, call: write, want: byLeader},
		"a read of /proc":                      {file: func(t *testing.T) int { return open(t, "/proc/self/comm") }, call: read, want: byLeader},
		"a stat of an empty path":              {file: diskFile, call: statPath(""), want: 0},
		"a stat of any other":                  {file: diskFile, call: statPath("x"), want: byLeader},
	} {
		t.Run(name, func(t *testing.T) {
			monitortest.EachSeed(t, 3, func(t *testing.T, seed uint64) {
				policy, fd := calls.Balanced, c.file(t)
				if c.strict {
					policy = calls.Strict
				}
				r := monitortest.NewRandomRig(t, seed, policy)
				if r.Crowded = c.crowded; !c.early {
					r.Program = slices.Repeat([]monitortest.Instruction{monitortest.Calling(sys.Getpid)}, 501)
				}
				r.Program = append(r.Program, monitortest.Instruction{Call: func(thread *monitortest.Thread) replica.Request { return c.call(thread, fd) }})
				r.Kernel = func(_ *monitortest.Thread, call replica.Request) calls.Result {
					return byLeader
				}
				serve(t, r, c.want)
				for _, thread := range r.Threads {
					isRead := c.call(thread, fd).Nr == sys.Read
					if got := thread.Bytes(uint64(thread.At(0)), uint64(size)); isRead && c.want == size && string(got) != contents {
						t.Errorf("replica %d read %q", thread.Index(), got)
					}
				}
			})
		})
	}
}
