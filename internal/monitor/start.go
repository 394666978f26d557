package monitor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/layout"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// channelFD is the one descriptor that a follower keeps: its end of the monitor's channel.
const channelFD = 0

// launchError is a program that could not be started at all.
type launchError struct {
	status  report.Status
	message string
}

func (e *launchError) Error() string { return e.message }

// start launches the replicas and queues the first thread set.
func (m *monitor) start(finished <-chan struct{}) error {
	ignored, blocked := tracee.InheritedSignals()
	caught, err := tracee.RelaySignals()
	if err != nil {
		return err
	}
	m.waiter = tracee.NewWaiter()
	m.relayed = make(chan tracee.Siginfo, 64)
	// The monitor must never wait for the runtime to take a processor from a planner.
	runtime.GOMAXPROCS(cap(planners) + 1)
	m.news = make(chan struct{}, 1)
	m.timer = time.NewTimer(slowWatch)
	go m.keepWaking(caught, finished)

	if m.channel, err = tracee.NewChannel(); err != nil {
		return err
	}
	m.gates = layout.Gates(m.Diversity, m.Replicas, m.random)
	pids, err := m.launchReplicas()
	m.root = m.newProcess(pids, nil, new(actions))
	if err != nil {
		return err
	}
	tracee.DropInherited()
	// Every rendezvous waits for this thread, while the replicas may keep all cores busy.
	tracee.TID(unix.Gettid()).Hasten(100 * time.Microsecond)
	s := m.root.newSet(pids)
	s.mask = blocked
	s.spawn(func() error { return s.loadFirst(ignored) })
	return nil
}

// keepWaking brings the monitor out of its wait for each signal, finished plan and tick of the timer.
func (m *monitor) keepWaking(caught <-chan tracee.Siginfo, finished <-chan struct{}) {
	for {
		select {
		case info := <-caught:
			m.relayed <- info
		case <-m.news:
		case <-m.timer.C:
			m.timer.Reset(slowWatch)
		case <-finished:
			return
		}
		m.waiter.Wake(finished)
	}
}

// launchReplicas returns a pid for each replica, or zero where it failed.
func (m *monitor) launchReplicas() (pids []tracee.TID, err error) {
	pids = make([]tracee.TID, m.Replicas)
	if pids[0], err = m.launchLeader(); err != nil {
		return pids, err
	}
	err = m.openBuilds(pids[0])
	// Followers run the very file that the leader got, or a variant. Their arguments come with its stack.
	far := uintptr(m.channel.Far)
	follower := tracee.Command{Args: m.Args[:1], Files: []uintptr{far}, OwnGroup: true}
	for r := 1; r < m.Replicas && err == nil; r++ {
		follower.Path = m.builds.pathFor(r, pids[0])
		if pids[r], err = tracee.Launch(follower); err != nil {
			err = fmt.Errorf("cannot start replica %d of %s: %w", r, report.Escape(m.Args[0]), err)
		}
	}
	if err != nil && pids[0].Dying() {
		// Its file is found through it, so any error is only a symptom.
		err = fmt.Errorf("cannot start %s: its leader has been killed", report.Escape(m.Args[0]))
	}
	return pids, err
}

func (m *monitor) launchLeader() (tracee.TID, error) {
	name := m.Args[0]
	cannot := func(status report.Status, why string) (tracee.TID, error) {
		return 0, &launchError{status, fmt.Sprintf("cannot run %s: %s", report.Escape(name), why)}
	}
	path, found := findProgram(name)
	if !found {
		return cannot(report.StatusNotFound, "not found in PATH")
	}
	command := tracee.Command{Path: path, Args: m.Args, Env: m.Env, Files: []uintptr{0, 1, 2}}
	pid, err := tracee.Launch(command)
	if err == unix.ENOEXEC && isText(path) {
		// Shells and execvp take a text file without a #! line for a shell script.
		command.Path, command.Args = "/bin/sh", slices.Concat([]string{"/bin/sh", path}, m.Args[1:])
		pid, err = tracee.Launch(command)
	}
	errno, ok := err.(unix.Errno)
	switch _, statErr := os.Stat(path); {
	case !ok:
		return pid, err
	case errors.Is(statErr, fs.ErrNotExist) || errno == unix.ENOTDIR:
		return cannot(report.StatusNotFound, "not found: "+errno.Error())
	}
	if refusal := checkMachine(path); refusal != nil {
		return 0, refusal
	}
	if errno == unix.ENOENT {
		return cannot(report.StatusNotFound, "its interpreter was not found")
	}
	return cannot(report.StatusNotExecutable, errno.Error())
}

// findProgram searches PATH as a shell does: a file that cannot be executed is the last choice.
func findProgram(name string) (string, bool) {
	if strings.Contains(name, "/") {
		return name, true
	}
	search, ok := os.LookupEnv("PATH")
	if !ok {
		search = "/usr/local/bin:/usr/bin:/bin"
	}
	fallback := ""
	for dir := range strings.SplitSeq(search, string(filepath.ListSeparator)) {
		if dir == "" {
			dir = "."
		}
		path := dir + "/" + name
		if _, err := exec.LookPath(path); err == nil {
			return path, true
		}
		if info, err := os.Stat(path); err == nil && !info.IsDir() && fallback == "" {
			fallback = path
		}
	}
	return fallback, fallback != ""
}

func isText(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	head := make([]byte, 80)
	n, _ := file.Read(head)
	return !slices.Contains(head[:n], 0) && !strings.HasPrefix(string(head), "\x7fELF")
}
