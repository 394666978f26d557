package test

import (
	"debug/elf"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tandem/test/harness"
)

// A hijack gives testdata/victims/pointer.c an address that is right in one process.
type hijack struct {
	target    string // the victim's variable that holds the address
	args      string
	diversity string
}

func hijacks() []hijack {
	var all []hijack
	for _, thread := range []string{"main", "thread"} {
		all = append(all,
			hijack{"code", "call " + thread, "full"},
			hijack{"code", "call " + thread, "code"},
			hijack{"code", "call " + thread + " handler", "full"},
			hijack{"data", "store " + thread, "full"},
			hijack{"heap", "store " + thread, "full"},
			hijack{"stack", "store " + thread, "full"},
		)
	}
	return all
}

func TestAddressRightInOneReplica(t *testing.T) {
	victim := harness.Compile(t, "testdata/victims/pointer.c")
	for _, h := range hijacks() {
		command := harness.Cmd(append([]string{victim}, strings.Fields(h.args)...)...).With("--diversity", h.diversity)
		attack := func(t *testing.T, p *harness.Process, pick func() int) (r harness.Result, harmed bool) {
			p.Await("ready\n")
			p.Send(fmt.Sprintf("%x\n", peekVariable(t, pick(), victim, h.target)))
			r = p.Wait()
			_, err := os.Stat(filepath.Join(r.Dir, "marker"))
			return r, err == nil
		}
		name := fmt.Sprintf("%s %s %s", h.diversity, h.target, h.args)
		t.Run(name+"/native", func(t *testing.T) {
			p := command.StartNative(t)
			r, harmed := attack(t, p, p.Pid)
			r.Succeeded().Require(harmed, "the control did no harm, so the test proves nothing")
		})
		for rank, role := range []string{"leader", "follower"} {
			t.Run(name+"/"+role, func(t *testing.T) {
				harness.Repeat(t, 20, func(t *testing.T) {
					p := command.Start(t)
					r, harmed := attack(t, p, func() int { return leaderFirst(t, replicasOf(t, p, 2))[rank] })
					r.Require(!harmed, "the marker was created").Printed("ready\n")
					r.Require(r.Diverged().Kind == "crash", "want a divergence of kind crash")
				})
			})
		}
	}
}

// leaderFirst orders two replicas. Only the leader has the file that the victim opened.
func leaderFirst(t *testing.T, replicas []int) []int {
	t.Helper()
	holdsFile := func(pid int) bool {
		links, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
		return slices.ContainsFunc(links, func(link string) bool {
			target, _ := os.Readlink(link)
			return filepath.Base(target) == "held"
		})
	}
	if holdsFile(replicas[0]) == holdsFile(replicas[1]) {
		t.Fatal("want exactly one replica to have the program's descriptors")
	}
	if holdsFile(replicas[1]) {
		slices.Reverse(replicas)
	}
	return replicas
}

// peekVariable reads a pointer variable of a running position-independent executable.
func peekVariable(t *testing.T, pid int, executable, name string) uint64 {
	t.Helper()
	file, err := elf.Open(executable)
	harness.Check(t, err)
	defer file.Close()
	symbols, err := file.Symbols()
	harness.Check(t, err)
	i := slices.IndexFunc(symbols, func(s elf.Symbol) bool { return s.Name == name })
	if i < 0 {
		t.Fatalf("%s has no symbol %s", executable, name)
	}
	memory, err := os.Open(fmt.Sprintf("/proc/%d/mem", pid))
	harness.Check(t, err)
	defer memory.Close()
	var value [8]byte
	_, err = memory.ReadAt(value[:], int64(loadAddress(t, mappingsOf(t, pid), executable)+symbols[i].Value))
	harness.Check(t, err)
	return binary.LittleEndian.Uint64(value[:])
}
