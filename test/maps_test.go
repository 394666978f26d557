package test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"tandem/test/harness"
)

// A mapping is one line of /proc/PID/maps.
type mapping struct {
	start, end        uint64
	permissions, name string
}

func (m mapping) String() string {
	return fmt.Sprintf("%x-%x %s %s", m.start, m.end, m.permissions, m.name)
}

func (m mapping) executable() bool { return strings.Contains(m.permissions, "x") }

// mappingsOf leaves out [vsyscall], which the kernel puts at one address in every process.
func mappingsOf(t *testing.T, pid int) []mapping {
	t.Helper()
	var mappings []mapping
	for line := range strings.Lines(harness.ReadFile(t, fmt.Sprintf("/proc/%d/maps", pid))) {
		m := mapping{name: strings.Join(strings.Fields(line)[5:], " ")}
		_, err := fmt.Sscanf(line, "%x-%x %s", &m.start, &m.end, &m.permissions)
		harness.Check(t, err)
		if m.name != "[vsyscall]" {
			mappings = append(mappings, m)
		}
	}
	return mappings
}

// loadAddress returns the lowest address at which a file is mapped.
func loadAddress(t *testing.T, mappings []mapping, suffix string) uint64 {
	t.Helper()
	i := slices.IndexFunc(mappings, func(m mapping) bool { return strings.HasSuffix(m.name, suffix) })
	if i < 0 {
		t.Fatalf("%s is not among the mappings %v", suffix, mappings)
	}
	return mappings[i].start
}

func replicasOf(t *testing.T, tandem *harness.Process, want int) []int {
	t.Helper()
	replicas := harness.Children(tandem.Pid())
	if len(replicas) != want {
		t.Fatalf("tandem has the children %v, want %d replicas", replicas, want)
	}
	return replicas
}
