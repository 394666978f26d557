package gate

import (
	"encoding/binary"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/sandbox"
	"tandem/internal/tracee"
)

// noMemory is an address space in which nothing is mapped.
type noMemory struct{}

func (noMemory) Read(mem.Addr, []byte) int  { return 0 }
func (noMemory) Write(mem.Addr, []byte) int { return 0 }

func kernelFilter(t *testing.T, admitted Admission) *sandbox.Sandbox {
	t.Helper()
	raw, err := Filter(testGates, admitted)
	program := make(sandbox.Program, len(raw)/unix.SizeofSockFilter)
	if err == nil {
		_, err = binary.Decode(raw, binary.LittleEndian, program)
	}
	filter, errno := (*sandbox.Sandbox)(nil).With(program)
	if err != nil || errno != 0 {
		t.Fatalf("the filter is malformed: %v, %v", err, errno)
	}
	return filter
}

// everyCall yields each number, with enough first and second arguments to meet every clock and futex command.
func everyCall(yield func(*calls.Call) bool) {
	for nr := range calls.Number(1024) {
		values := uint64(2)
		if nr == sys.Futex || nr == sys.ClockGettime {
			values = 512
		}
		for value := range values {
			if !yield(&calls.Call{Nr: nr, Args: tracee.Args{value, value}, Mem: noMemory{}}) {
				return
			}
		}
	}
}

// agentNeeds reports whether the agent itself makes a call, in every replica and under every policy.
func agentNeeds(c *calls.Call, row *calls.Row) bool {
	waitsAndWakes := []string{"FUTEX_WAIT", "FUTEX_WAKE", "FUTEX_WAIT_BITSET", "FUTEX_WAKE_BITSET"}
	return c.Nr == sys.SchedYield || c.Nr == sys.ClockGettime && c.Args[0] == unix.CLOCK_MONOTONIC ||
		slices.ContainsFunc(waitsAndWakes, func(name string) bool { return row.Command == name || row.Command == name+"_PRIVATE" })
}

func TestOnlyTheProgramsPagesCanBeDiscarded(t *testing.T) {
	const hiddenEnd = uint64(layout.HiddenEnd)
	for _, policy := range calls.Policies {
		for _, isLeader := range []bool{true, false} {
			filter := kernelFilter(t, AdmissionOf(policy, isLeader))
			for at, isPrograms := range map[uint64]bool{0: false, hiddenEnd - mem.PageSize: false, hiddenEnd: true, 1 << 46: true, 1<<60 | 1<<41: false} {
				for advice := range uint64(128) {
					c := &calls.Call{Nr: sys.Madvise, Args: tracee.Args{at, mem.PageSize, advice}, Mem: noMemory{}}
					want := isPrograms && policy != calls.Strict && (advice == unix.MADV_DONTNEED || advice == unix.MADV_FREE)
					if filter.Judge(guest.AMD64, uint32(c.Nr), c.Args, testGate).Allows() != want || filter.Judge(guest.AMD64, uint32(c.Nr), c.Args, testGate+2).Allows() {
						t.Errorf("%s: madvise%#x: want allowed = %t, and only at the gate", policy, c.Args[:3], want)
					}
				}
			}
		}
	}
}

func TestOnlyPlainMemoryOfTheProgramsCanBeMappedAndUnmapped(t *testing.T) {
	const hiddenEnd, readWrite = uint64(layout.HiddenEnd), unix.PROT_READ | unix.PROT_WRITE
	for _, policy := range calls.Policies {
		filter := kernelFilter(t, AdmissionOf(policy, false))
		for at, isPrograms := range map[uint64]bool{0: false, hiddenEnd - mem.PageSize: false, hiddenEnd: true, 1 << 46: true, 1<<60 | 1<<41: false} {
			require := func(nr calls.Number, prot, flags uint64, isPlain bool) {
				c := &calls.Call{Nr: nr, Args: tracee.Args{at, mem.PageSize, prot, flags}, Mem: noMemory{}}
				want := isPlain && isPrograms && policy != calls.Strict
				if filter.Judge(guest.AMD64, uint32(c.Nr), c.Args, testGate).Allows() != want || filter.Judge(guest.AMD64, uint32(c.Nr), c.Args, testGate+2).Allows() {
					t.Errorf("%s: %s%#x: want allowed = %t, and only at the gate", policy, nr, c.Args[:4], want)
				}
			}
			require(sys.Munmap, 0, 0, true)
			require(sys.Mprotect, readWrite, 0, false)
			require(sys.Mmap, readWrite, MapFlags, true)
			for bit := uint64(1); bit < 1<<32; bit <<= 1 {
				require(sys.Mmap, readWrite^bit, MapFlags, false)
				require(sys.Mmap, readWrite, MapFlags^bit, bit == unix.MAP_NORESERVE || bit == unix.MAP_STACK)
			}
		}
	}
}

func TestFilterAgreesWithTheTable(t *testing.T) {
	for policy, classes := range map[calls.Policy][]calls.Class{
		calls.Strict:   nil,
		calls.Balanced: {calls.Local},
		calls.Fast:     {calls.Local, calls.Input, calls.Output, calls.Wait},
	} {
		leader, follower := kernelFilter(t, AdmissionOf(policy, true)), kernelFilter(t, AdmissionOf(policy, false))
		for c := range everyCall {
			row := calls.Lookup(c)
			listed := slices.ContainsFunc(calls.Scripts(guest.AMD64), func(s calls.Script) bool { return s.Row == row && policy.InProcess()&s.Kind != 0 })
			if listed && (row.Who != calls.Leader || !slices.Contains(classes, row.Class)) {
				t.Errorf("%s leaves %s to the replicas, though its class is %v", policy, row.Name, row.Class)
			}
			if want := listed || agentNeeds(c, row); leader.Judge(guest.AMD64, uint32(c.Nr), c.Args, testGate).Allows() != want {
				t.Errorf("%s: %s%v at the leader's gate: want allowed = %t", policy, row.Name, c.Args[:2], want)
			}
			if want := agentNeeds(c, row); follower.Judge(guest.AMD64, uint32(c.Nr), c.Args, testGate).Allows() != want {
				t.Errorf("%s%v at a follower's gate: want allowed = %t", row.Name, c.Args[:2], want)
			}
			if leader.Judge(guest.AMD64, uint32(c.Nr), c.Args, testGate+2) != unix.SECCOMP_RET_TRACE {
				t.Errorf("%s: %s is not trapped beside the gate", policy, row.Name)
			}
		}
	}
}
