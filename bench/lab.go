package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"
)

const (
	buildFolder = "build/bench"
	// A process that takes longer counts as hung. A first run also scans its libraries.
	runLimit, firstRunLimit = time.Minute, 10 * time.Minute
	// grace is how long it then has to end by itself.
	grace = 5 * time.Second
)

// A lab is where experiments run.
type lab struct {
	ctx     context.Context
	tandem  string
	sources string // the C programs
	i386    string // where test/fetch-i386 unpacks
	env     []string
	dir     string // the working folder of every run, with the inputs and programs
	cache   string // the site cache, within dir
	scale   float64
	limit   time.Duration
	done    map[string]bool // the steps that once has taken
}

func newLab(ctx context.Context, root, dir, tandem string) (l lab, err error) {
	l = lab{ctx: ctx, scale: 1, limit: runLimit, sources: filepath.Join(root, "bench/programs"), done: map[string]bool{}}
	if _, err := os.Stat(l.sources); err != nil {
		return l, fmt.Errorf("run this from the top of the repository: %w", err)
	}
	if l, err = l.withBuild(tandem, "cache"); err != nil {
		return l, err
	}
	if l.i386, err = filepath.Abs(filepath.Join(root, "build/i386")); err != nil {
		return l, err
	}
	if l.dir, err = filepath.Abs(dir); err != nil {
		return l, err
	}
	return l, os.MkdirAll(l.dir, 0o755)
}

// withBuild returns a lab that measures a binary. Builds that shared a site cache would replace
// each other's entries in every run.
func (l lab) withBuild(tandem, cache string) (lab, error) {
	path, err := exec.LookPath(tandem)
	if err != nil {
		return l, err
	}
	l.cache = cache
	l.tandem, err = filepath.Abs(path)
	return l, err
}

// sized scales the full size of an input.
func (l lab) sized(full int) int { return max(1, int(float64(full)*l.scale)) }

// once takes a step unless it has already succeeded.
func (l lab) once(step string, take func() error) error {
	if l.done[step] {
		return nil
	}
	err := take()
	l.done[step] = err == nil
	return err
}

// compile returns the command that runs one of the C programs.
func (l lab) compile(name string) (string, error) {
	return "./" + name, l.once("compile "+name, func() error {
		gcc := exec.CommandContext(l.ctx, "gcc", "-O2", "-Wall", "-Wextra", "-Werror", "-pthread",
			"-o", filepath.Join(l.dir, name), filepath.Join(l.sources, name+".c"))
		output, err := gcc.CombinedOutput()
		return explain(err, output)
	})
}

// A way is how a command is run: as unmonitored copies side by side, or under tandem.
type way struct {
	copies int
	prefix []string
}

var native = floor(1)

// floor is the least that so many replicas can cost: the same work, with no monitor.
func floor(copies int) way { return way{copies: copies} }

func (l lab) monitored(flags ...string) way {
	return way{1, slices.Concat([]string{l.tandem, "run", "--quiet"}, flags, []string{"--"})}
}

// command prepares one process. Calling stop, or reaching the time limit, asks it to end.
func (l lab) command(w way, args []string) (cmd *exec.Cmd, stop context.CancelFunc) {
	ctx, stop := context.WithTimeout(l.ctx, l.limit)
	args = slices.Concat(w.prefix, args)
	cmd = exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Dir = l.dir
	cmd.Env = append(slices.Concat(os.Environ(), l.env), "LC_ALL=C", "XDG_CACHE_HOME="+filepath.Join(l.dir, l.cache))
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = grace
	return cmd, stop
}

// explain adds what a failed process said.
func explain(err error, said []byte) error {
	if text := strings.TrimSpace(string(said)); err != nil && text != "" {
		return fmt.Errorf("%w: %s", err, text)
	}
	return err
}

// machine describes the hardware and the kernel, as far as /proc tells.
var machine = sync.OnceValue(func() string {
	find := func(path, pattern string) string {
		text, _ := os.ReadFile(path)
		if match := regexp.MustCompile(pattern).FindSubmatch(text); match != nil {
			return string(match[1])
		}
		return "unknown"
	}
	return fmt.Sprintf("%d cores of %s, Linux %s", runtime.NumCPU(),
		find("/proc/cpuinfo", `model name\s*: (.*)`), find("/proc/sys/kernel/osrelease", `^(\d+\.\d+)`))
})
