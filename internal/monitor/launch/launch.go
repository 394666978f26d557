// Package launch starts the first process of each replica.
package launch

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"tandem/internal/monitor/binaries"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// Error is a program that could not be started at all.
type Error struct {
	Status  report.Status
	message string
}

func (e *Error) Error() string { return e.message }

// Program is what the user has asked to run.
type Program struct {
	Args, Env []string // Args[0] is looked up in PATH
	Replicas  int
	Variants  []string // other builds, for the first followers
}

// Start returns the first stop of each replica, and their builds. On failure, it returns those that it
// did start. The followers inherit one descriptor.
func (p Program) Start(files *binaries.Cache, followersFile uintptr) (started []tracee.Event, builds binaries.Builds, err error) {
	first, err := leader(p.Args, p.Env)
	if err != nil {
		return nil, nil, err
	}
	started = append(started, first)
	if len(p.Variants) > 0 {
		path, _ := findProgram(p.Args[0])
		builds, err = files.OpenBuilds(first.TID, p.Args[0], path, p.Variants, p.Replicas)
	}
	// Followers run the very file that the leader got, or a variant. Their arguments come with its stack.
	follower := tracee.Command{Args: p.Args[:1], Files: []uintptr{followersFile}, OwnGroup: true}
	for r := 1; r < p.Replicas && err == nil; r++ {
		follower.Path = builds.PathFor(r, first.TID)
		var next tracee.Event
		if next, err = tracee.Launch(follower); err == nil {
			started = append(started, next)
		} else {
			err = fmt.Errorf("cannot start replica %d of %s: %w", r, report.Escape(p.Args[0]), err)
		}
	}
	if err != nil && first.TID.Dying() {
		// Its file is found through it, so any error is only a symptom.
		err = fmt.Errorf("cannot start %s: its leader has been killed", report.Escape(p.Args[0]))
	}
	return started, builds, err
}

func leader(args, env []string) (tracee.Event, error) {
	name := args[0]
	cannot := func(status report.Status, why string) (tracee.Event, error) {
		return tracee.Event{}, &Error{status, fmt.Sprintf("cannot run %s: %s", report.Escape(name), why)}
	}
	path, found := findProgram(name)
	if !found {
		return cannot(report.StatusNotFound, "not found in PATH")
	}
	command := tracee.Command{Path: path, Args: args, Env: env, Files: []uintptr{0, 1, 2}}
	first, err := tracee.Launch(command)
	if err == unix.ENOEXEC && isText(path) {
		// Shells and execvp take a text file without a #! line for a shell script.
		command.Path, command.Args = "/bin/sh", slices.Concat([]string{"/bin/sh", path}, args[1:])
		first, err = tracee.Launch(command)
	}
	if errors.Is(err, tracee.ErrUnloadable) {
		return cannot(report.StatusSignaled+report.Status(unix.SIGSEGV), tracee.ErrUnloadable.Error())
	}
	errno, ok := err.(unix.Errno)
	switch _, statErr := os.Stat(path); {
	case !ok:
		return first, err
	case errors.Is(statErr, fs.ErrNotExist) || errno == unix.ENOTDIR:
		return cannot(report.StatusNotFound, "not found: "+errno.Error())
	}
	if refusal := binaries.CheckMachine(path, errno == unix.ENOEXEC); refusal != nil {
		return tracee.Event{}, refusal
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
