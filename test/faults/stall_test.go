package faults

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"tandem/test/harness"
)

// startRelay returns a run that waits for input, with its leader and its follower.
func startRelay(t *testing.T) (p *harness.Process, leader, follower int) {
	t.Helper()
	command := program(t, "relay")
	command.Deadline = 3 * time.Minute
	p = command.Start(t)
	p.Await("ready\n")
	for _, pid := range harness.Children(p.Pid()) {
		// Followers have a process group of their own.
		if group, _ := unix.Getpgid(pid); group == pid {
			follower = pid
		} else {
			leader = pid
		}
	}
	if leader == 0 || follower == 0 {
		t.Fatalf("the replicas are %d and %d", leader, follower)
	}
	return p, leader, follower
}

// spoilClocks fills a replica's clocks with a time that will never come. They start the agent's own
// memory, which is the first large, private mapping of no file, below all of the program's.
func spoilClocks(t *testing.T, pid int) {
	t.Helper()
	const wall = 256 << 10
	for line := range strings.Lines(harness.ReadFile(t, fmt.Sprintf("/proc/%d/maps", pid))) {
		var start, end int64
		if n, _ := fmt.Sscanf(line, "%x-%x rw-p 00000000 00:00 0", &start, &end); n == 2 && strings.Contains(line, " rw-p ") && end-start >= wall {
			memory, err := os.OpenFile(fmt.Sprintf("/proc/%d/mem", pid), os.O_WRONLY, 0)
			harness.Check(t, err)
			defer memory.Close()
			_, err = memory.WriteAt(bytes.Repeat([]byte{0x7e}, wall), start)
			harness.Check(t, err)
			return
		}
	}
	t.Fatal("the agent's memory was not found")
}

// The runs share their time: those that are held up wait until a true stall has been found.
func TestDeadlockIsAStallButAPauseIsNot(t *testing.T) {
	const monitor, leader, follower, nobody = 0, 1, 2, 3
	var paused [4]*harness.Process
	for victim := range paused {
		p, leaders, followers := startRelay(t)
		if paused[victim] = p; victim != nobody {
			p.Send("x")
			harness.Check(t, syscall.Kill([]int{monitor: p.Pid(), leader: leaders, follower: followers}[victim], syscall.SIGSTOP))
		}
	}

	p, _, victim := startRelay(t)
	spoilClocks(t, victim)
	p.Send("x")
	r := p.Wait().Printed("ready\n").Said("waits for its turn", "relay.c:")
	r.Require(r.Diverged().Kind == "stall", "want a divergence of kind stall")

	time.Sleep(harness.Duration(t, 0, time.Minute))
	for _, p := range paused {
		harness.Check(t, syscall.Kill(-p.Pid(), syscall.SIGCONT))
		p.Send("x")
		p.Await("answered\n")
		p.Wait().Succeeded().Silent()
	}
}

func TestStarvedFollowerIsNoStall(t *testing.T) {
	p, _, follower := startRelay(t)
	var all, one unix.CPUSet
	harness.Check(t, unix.SchedGetaffinity(0, &all))
	core := 0
	for !all.IsSet(core) {
		core++
	}
	one.Set(core)
	threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", follower))
	harness.Check(t, err)
	for _, thread := range threads {
		tid, _ := strconv.Atoi(thread.Name())
		harness.Check(t, unix.SchedSetaffinity(tid, &one))
		harness.Check(t, unix.SchedSetAttr(tid, &unix.SchedAttr{Policy: unix.SCHED_IDLE, Nice: 19}, 0))
	}
	load := exec.Command("taskset", "-c", strconv.Itoa(core), "sh", "-c", "while :; do :; done")
	load.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	harness.Check(t, load.Start())
	p.Send(strings.Repeat("x", 20))
	time.Sleep(harness.Duration(t, 100*time.Millisecond, 20*time.Second))
	harness.Check(t, load.Process.Kill())
	_ = load.Wait() // It was killed.
	p.Wait().Succeeded().Silent()
}
