package harness

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	pollInterval = 2 * time.Millisecond
	// graceTime is how long a process that nobody has killed may outlive its run.
	graceTime = 3 * time.Second
)

// A task is a process or a thread, as /proc shows it.
type task struct {
	id, parent, session int
	name                string
	state               rune
}

// sessionSet holds the session of each run in progress; its id is the first process's.
type sessionSet struct{ ids sync.Map }

var sessions sessionSet

func (s *sessionSet) add(id int)    { s.ids.Store(id, true) }
func (s *sessionSet) remove(id int) { s.ids.Delete(id) }
func (s *sessionSet) has(id int) bool {
	_, ok := s.ids.Load(id)
	return ok
}

// tasksIn lists /proc, or a process's task folder. Tasks that end meanwhile are left out.
func tasksIn(dir string) []task {
	entries, _ := os.ReadDir(dir)
	var tasks []task
	for _, entry := range entries {
		var k task
		if _, err := fmt.Sscan(entry.Name(), &k.id); err != nil {
			continue
		}
		stat, _ := os.ReadFile(filepath.Join(dir, entry.Name(), "stat"))
		line := string(stat)
		nameEnd := strings.LastIndexByte(line, ')') + 1
		var group int
		if _, err := fmt.Sscanf(line[nameEnd:], " %c %d %d %d", &k.state, &k.parent, &group, &k.session); err == nil {
			k.name = line[strings.IndexByte(line, '('):nameEnd]
			tasks = append(tasks, k)
		}
	}
	return tasks
}

// IsAtRest reports whether every thread of a process is asleep.
func IsAtRest(pid int) bool {
	return !slices.ContainsFunc(tasksIn(fmt.Sprintf("/proc/%d/task", pid)), func(k task) bool { return k.state != 'S' })
}

// Children returns the ids of a process's children. Tandem's are the first replicas.
func Children(pid int) []int {
	var children []int
	for _, k := range tasksIn("/proc") {
		if k.parent == pid {
			children = append(children, k.id)
		}
	}
	return children
}

// startedBy returns the processes of the run whose session is given: its members, the
// orphans that belong to no other run, and the descendants of both.
func startedBy(session int) []task {
	own, _ := unix.Getsid(0)
	var found, others []task
	for _, k := range tasksIn("/proc") {
		orphan := k.parent == os.Getpid() && k.session != own && !sessions.has(k.session)
		if k.session == session || orphan {
			found = append(found, k)
		} else {
			others = append(others, k)
		}
	}
	for i := 0; i < len(found); i++ {
		for _, k := range others {
			if k.parent == found[i].id {
				found = append(found, k)
			}
		}
	}
	return found
}

// awaitNoneLeft reaps the orphans of a run that has ended, and returns those that live on.
// Those that were killed get longer, since a busy kernel takes its time to tear them down.
func awaitNoneLeft(session int) []task {
	for began := time.Now(); ; time.Sleep(pollInterval) {
		left := slices.DeleteFunc(startedBy(session), func(k task) bool {
			reaped, _ := unix.Wait4(k.id, nil, unix.WNOHANG|unix.WALL, nil)
			return reaped == k.id
		})
		waited := time.Since(began)
		if len(left) == 0 || waited > defaultDeadline || waited > graceTime && slices.ContainsFunc(left, task.livesOn) {
			return left
		}
	}
}

// livesOn reports whether the process has neither begun to exit nor been sent SIGKILL.
func (k task) livesOn() bool {
	const flagsField, pendingField, exiting, killed = 6, 28, 0x4, 1 << (unix.SIGKILL - 1)
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", k.id))
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	has := func(field int, bit uint64) bool {
		bits, _ := strconv.ParseUint(fields[field], 10, 64)
		return bits&bit != 0
	}
	return len(fields) > pendingField && !has(flagsField, exiting) && !has(pendingField, killed)
}

// killAll kills the processes of a run, including those that are forked meanwhile.
func killAll(session int) {
	killed := map[int]bool{}
	for more := true; more; {
		more = false
		for _, k := range startedBy(session) {
			if !killed[k.id] {
				_ = unix.Kill(k.id, unix.SIGKILL) // it may have ended by itself
				killed[k.id], more = true, true
			}
		}
	}
}

// describe says what each thread of the processes is doing, to help explain a hang.
func describe(processes []task) string {
	var text strings.Builder
	for _, process := range processes {
		dir := fmt.Sprintf("/proc/%d/task", process.id)
		for _, thread := range tasksIn(dir) {
			call, _ := os.ReadFile(fmt.Sprintf("%s/%d/syscall", dir, thread.id))
			fmt.Fprintf(&text, "  pid %d tid %d %s state %c call %s\n",
				process.id, thread.id, thread.name, thread.state, strings.TrimSpace(string(call)))
		}
	}
	return text.String()
}
