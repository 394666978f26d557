package faults

import (
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"tandem/test/harness"
)

// These are false alarms that tandem cannot prevent. Its report must name the cause and the way out.

func TestChangedFileIsNamed(t *testing.T) {
	for _, kind := range []string{"private", "shared"} {
		t.Run(kind, func(t *testing.T) {
			harness.Repeat(t, 20, func(t *testing.T) {
				path := harness.WriteFile(t, t.TempDir(), "table", []byte("a"))
				p := program(t, "unreplicated", kind, path).Start(t)
				p.Await("ready\n")
				file, err := os.OpenFile(path, os.O_WRONLY, 0)
				harness.Check(t, err)
				defer file.Close()
				if kind == "private" {
					awaitCounting(p, harness.Children(p.Pid())[0])
				}
				_, err = file.WriteString("bb")
				harness.Check(t, err)
				if kind == "shared" {
					p.Send("\n")
				}
				p.Wait().Said(path+" has changed while it was mapped", "renaming").Diverged()
			})
		})
	}
}

// awaitCounting waits until a process has had a tick of processor time in its own code.
func awaitCounting(p *harness.Process, pid int) {
	const userTime = 13
	ticks := func() string {
		stat, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat") // The wait ends if the run has.
		if fields := strings.Fields(string(stat)); len(fields) > userTime {
			return fields[userTime]
		}
		return ""
	}
	before := ticks()
	p.Until("a count", func() bool { return ticks() != before })
}

func TestOutsideKillIsNamed(t *testing.T) {
	stop := func(t *testing.T, signal syscall.Signal) (harness.Result, string) {
		p := program(t, "unreplicated", "killed").Start(t)
		child := strings.TrimSpace(p.Await("counting\n"))
		pid, err := strconv.Atoi(child)
		harness.Check(t, err)
		awaitCounting(p, pid)
		harness.Check(t, syscall.Kill(pid, signal))
		return p.Wait(), child
	}
	harness.Repeat(t, 20, func(t *testing.T) {
		r, child := stop(t, syscall.SIGKILL)
		r.Said("process "+child+", which shared memory", "SIGTERM").Diverged()
		r, _ = stop(t, syscall.SIGTERM)
		r.Finished()
	})
}

func TestGeneratedInputIsNamed(t *testing.T) {
	command := program(t, "unreplicated", "generated")
	command.Native(t).Finished()
	command.Run(t).Said("code that the program has made holds RDRAND", "avoid RDRAND").Diverged()
}

func TestLazyBindingIsNamed(t *testing.T) {
	library := func(flag string) string {
		return harness.Compile(t, "testdata/lazy_pair.c", "-shared", "-fPIC", "-Wl,-z,lazy", flag)
	}
	command := program(t, "unreplicated", "lazy", library("-DPROVIDER"), library("-DUSER"))
	harness.Repeat(t, 20, func(t *testing.T) {
		r := command.Run(t)
		for range 20 {
			if r.Status == 0 { // Each replica's threads have come in the same order.
				r = command.Run(t)
			}
		}
		r.Said("binding a symbol", "LD_BIND_NOW=1", "--agent serial").Diverged()
		command.With("--agent", "serial").Run(t).Finished()
		bound := command
		bound.Env = []string{"LD_BIND_NOW=1"}
		bound.Run(t).Finished()
	})
}

func TestJavaCompilerIsNamed(t *testing.T) {
	harness.IgnoresPolicy(t)
	library := harness.Compile(t, "testdata/jvm.c", "-DLIBRARY", "-shared", "-fPIC", "-s", "-Wl,-soname,libjvm.so")
	command, dir := harness.Cmd(harness.Compile(t, "testdata/jvm.c", library)), t.TempDir()
	harness.WriteFile(t, dir, "libjvm.so", []byte(harness.ReadFile(t, library)))
	command.Env = []string{"LD_LIBRARY_PATH=" + dir}
	command.Run(t).Said("JVM's own threads", "-XX:-TieredCompilation").Diverged()
}
