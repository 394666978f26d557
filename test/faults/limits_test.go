package faults

import (
	"debug/elf"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"tandem/test/harness"
)

func TestFullDisk(t *testing.T) {
	harness.IgnoresPolicy(t)
	for _, output := range []string{"report", "trace"} {
		harness.Cmd("true").With("--"+output, "/dev/full").Run(t).Ended(harness.StatusFailed).Said("cannot write the "+output, "no space left")
	}
}

// Each limit makes the monitor run out at another point, up to one that is enough.
func TestNoDescriptorsLeft(t *testing.T) {
	harness.IgnoresPolicy(t)
	command := program(t, "greedy", "processes", "16")
	step, failed := 5, 0
	if harness.Soaking() {
		step = 1
	}
	for limit := 6; ; limit += step {
		command.Caller = []string{"prlimit", "--nofile=" + strconv.Itoa(limit)}
		r := command.Run(t)
		if r.Status == 0 {
			r.Silent().Require(failed > 0, "no limit was too low")
			return
		}
		r.Ended(harness.StatusFailed).Said("too many open files", "ulimit -n").Require(limit < 200, "%d descriptors are too few", limit)
		failed++
	}
}

func peakMemory(t *testing.T, pid int) (bytes int) {
	t.Helper()
	_, line, _ := strings.Cut(harness.ReadFile(t, fmt.Sprintf("/proc/%d/status", pid)), "VmHWM:")
	_, err := fmt.Sscan(line, &bytes)
	harness.Check(t, err)
	return bytes << 10
}

// With a second thread, the kernel must read a copy of the buffer that no replica can change.
func TestHugeWriteIsComparedInBoundedMemory(t *testing.T) {
	const bound = 32 << 20
	size := 96 << 20
	if harness.Soaking() {
		size = 1 << 30
	}
	for _, threads := range []string{"0", "1"} {
		p := program(t, "greedy", "write", strconv.Itoa(size), threads).Start(t)
		p.Await("ready\n")
		allowed := map[int]int{p.Pid(): peakMemory(t, p.Pid()) + bound}
		for _, pid := range harness.Children(p.Pid()) {
			allowed[pid] = size + bound
		}
		p.Send("x")
		p.Await("written\n")
		for pid, most := range allowed {
			if peak := peakMemory(t, pid); peak > most {
				t.Errorf("with %s more threads, process %d took %d MiB; tandem is %d", threads, pid, peak>>20, p.Pid())
			}
		}
		p.Wait().Succeeded().Silent()
	}
	r := program(t, "greedy", "leak", strconv.Itoa(size), "1").Run(t)
	r.Printed("ready\n").Said(fmt.Sprintf("offset %d of %d", size-8, size)).Diverged()
}

func TestManyThreads(t *testing.T) {
	count := "300"
	if harness.Soaking() {
		count = "5000"
	}
	program(t, "greedy", "threads", count).Run(t).Succeeded().Silent()
}

// tasksOf counts the threads that count against a user's limit.
func tasksOf(uid int) (count int) {
	tasks, _ := filepath.Glob("/proc/[0-9]*/task/*") // The pattern is well formed.
	for _, task := range tasks {
		if info, err := os.Stat(task); err == nil && int(info.Sys().(*syscall.Stat_t).Uid) == uid {
			count++
		}
	}
	return count
}

// The program hears of the limit if its leader meets it. If a follower does, the run cannot go on.
func TestKernelsLimitOnTasks(t *testing.T) {
	harness.IgnoresPolicy(t)
	uid, caller := os.Getuid(), []string(nil)
	if uid == 0 {
		// Root is exempt from the limit.
		uid = 65000
		caller = []string{"setpriv", "--reuid=" + strconv.Itoa(uid), "--inh-caps=+dac_override", "--ambient-caps=+dac_override"}
	}
	for i, kind := range []string{"threads", "processes"} {
		command := program(t, "greedy", kind, "1000")
		command.Caller = append(caller, "prlimit", "--nproc="+strconv.Itoa(tasksOf(uid)+100+i))
		if r := command.Run(t); r.Status == 1 {
			r.Require(strings.Contains(r.Stderr, "greedy.c:"), "want the program's own complaint")
		} else {
			r.Ended(harness.StatusFailed).Said("limits on processes", "ulimit -u")
		}
	}
}

func TestOversizedProfileIsRefused(t *testing.T) {
	harness.IgnoresPolicy(t)
	nested := harness.WriteFile(t, t.TempDir(), "nested", []byte("version = 1\na = "+strings.Repeat("[", 3<<20)))
	dotted := harness.WriteFile(t, t.TempDir(), "dotted", []byte("version = 1\n"+strings.Repeat("a.", 1<<20)+"a = 1"))
	for profile, why := range map[string]string{"/dev/zero": "larger than 4 MiB", nested: "nested:2: keys and lists nest", dotted: "dotted:2: keys and lists nest"} {
		harness.Cmd("echo", "ran").With("--profile", profile).Run(t).Ended(harness.StatusFailed).Said(why).Printed("")
	}
}

// The last segment of a sparse file grows to 64 GiB of code.
func TestOversizedExecutableIsRefused(t *testing.T) {
	harness.IgnoresPolicy(t)
	const size = 64 << 30
	raw := []byte(harness.ReadFile(t, harness.Compile(t, "testdata/counter.c")))
	var header elf.Header64
	_, err := binary.Decode(raw, binary.LittleEndian, &header)
	harness.Check(t, err)
	segments := make([]elf.Prog64, header.Phnum)
	_, err = binary.Decode(raw[header.Phoff:], binary.LittleEndian, segments)
	harness.Check(t, err)
	var last *elf.Prog64
	for i := range segments {
		if elf.ProgType(segments[i].Type) == elf.PT_LOAD {
			last = &segments[i]
		}
	}
	last.Filesz, last.Memsz, last.Flags = size, size, uint32(elf.PF_R|elf.PF_X)
	_, err = binary.Encode(raw[header.Phoff:], binary.LittleEndian, segments)
	harness.Check(t, err)
	path := harness.WriteFile(t, t.TempDir(), "huge", raw)
	harness.Check(t, os.Truncate(path, int64(last.Off+size)))
	harness.Cmd(path).Run(t).Ended(harness.StatusFailed).Said("huge", "2 GiB")
}
