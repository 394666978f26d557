package harness

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// A Mapping is one line of /proc/PID/maps.
type Mapping struct {
	Start, End        uint64
	Permissions, Name string
}

func (m Mapping) String() string {
	return fmt.Sprintf("%x-%x %s %s", m.Start, m.End, m.Permissions, m.Name)
}

// Executable reports whether the mapping holds code.
func (m Mapping) Executable() bool { return strings.Contains(m.Permissions, "x") }

// Mappings lists a process's mappings, but for [vsyscall], which is at one address in every process.
func Mappings(t testing.TB, pid int) []Mapping {
	t.Helper()
	var mappings []Mapping
	for line := range strings.Lines(ReadFile(t, fmt.Sprintf("/proc/%d/maps", pid))) {
		m := Mapping{Name: strings.Join(strings.Fields(line)[5:], " ")}
		_, err := fmt.Sscanf(line, "%x-%x %s", &m.Start, &m.End, &m.Permissions)
		Check(t, err)
		if m.Name != "[vsyscall]" {
			mappings = append(mappings, m)
		}
	}
	return mappings
}

// LoadAddress returns the start of the first mapping whose name ends with suffix. There must be one.
func LoadAddress(t testing.TB, mappings []Mapping, suffix string) uint64 {
	t.Helper()
	i := slices.IndexFunc(mappings, func(m Mapping) bool { return strings.HasSuffix(m.Name, suffix) })
	if i < 0 {
		t.Fatalf("%s is not among the mappings %v", suffix, mappings)
	}
	return mappings[i].Start
}

// MemoryKiB returns one of the sizes in /proc/PID/status, such as VmRSS.
func MemoryKiB(t testing.TB, pid int, field string) (size int) {
	t.Helper()
	_, text, _ := strings.Cut(ReadFile(t, fmt.Sprintf("/proc/%d/status", pid)), field+":")
	_, err := fmt.Sscan(text, &size)
	Check(t, err)
	return size
}
