package gate

import (
	"encoding/binary"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

const testGate mem.Addr = 0xa1_2345_6002

var testGates = [...]mem.Addr{x86.Bits64: testGate, x86.Bits32: 0xfe12_3004}

func allows(t *testing.T, arch, number uint32, pc mem.Addr, arg0, arg1 uint32) bool {
	t.Helper()
	return verdictOn(t, arch, number, pc, arg0, arg1) == unix.SECCOMP_RET_ALLOW
}

// verdictOn runs the filter on one call.
func verdictOn(t *testing.T, arch, number uint32, pc mem.Addr, arg0, arg1 uint32) int {
	t.Helper()
	code, err := Filter(testGates, Admission{Numbers: []calls.Number{sys.Getpid}, OwnMemory: true})
	if err != nil {
		t.Fatal(err)
	}
	raw := make([]bpf.RawInstruction, len(code)/8)
	if _, err := binary.Decode(code, binary.LittleEndian, raw); err != nil {
		t.Fatal(err)
	}
	program, _ := bpf.Disassemble(raw)
	machine, err := bpf.NewVM(program)
	if err != nil {
		t.Fatal(err)
	}
	// This machine loads each word big-endian, as it would from a packet.
	data, _ := binary.Append(nil, binary.BigEndian, [16]uint32{number, arch, uint32(pc), uint32(pc >> 32), arg0, 0, arg1})
	verdict, err := machine.Run(data)
	if err != nil || arch == unix.AUDIT_ARCH_X86_64 && verdict != unix.SECCOMP_RET_ALLOW && verdict != unix.SECCOMP_RET_TRACE {
		t.Fatalf("verdict %#x, error %v", verdict, err)
	}
	return verdict
}

func TestForeignCallStopsOnlyWhereTheMonitorAsksForItsInterface(t *testing.T) {
	for pc, want := range map[mem.Addr]int{0x401000: unix.SECCOMP_RET_TRACE, 1<<32 - 1: unix.SECCOMP_RET_TRACE,
		1 << 32: unix.SECCOMP_RET_TRAP, testGate: unix.SECCOMP_RET_TRAP} {
		if got := verdictOn(t, unix.AUDIT_ARCH_I386, unix.SYS_GETPID, pc, 0, 0); got != want {
			t.Errorf("from %v the verdict is %#x, not %#x", pc, got, want)
		}
	}
}

func TestGateAdmitsOnlyTheAgentsCalls(t *testing.T) {
	const x32 = 1 << 30
	for number := range uint32(600) {
		want := number == unix.SYS_GETPID || number == unix.SYS_FUTEX || number == unix.SYS_SCHED_YIELD || number == unix.SYS_CLOCK_GETTIME
		if allows(t, unix.AUDIT_ARCH_X86_64, number, testGate, unix.CLOCK_MONOTONIC, tracee.FutexWake) != want {
			t.Errorf("call %d at the gate: want allowed = %v", number, want)
		}
		for _, pc := range []mem.Addr{testGate + 2, testGate + 1<<32} {
			if allows(t, unix.AUDIT_ARCH_X86_64, number, pc, unix.CLOCK_MONOTONIC, tracee.FutexWake) {
				t.Errorf("call %d is allowed from %v", number, pc)
			}
		}
		if allows(t, unix.AUDIT_ARCH_I386, number, testGate, 1, 1) || allows(t, unix.AUDIT_ARCH_X86_64, number|x32, testGate, 1, 1) {
			t.Errorf("call %d is allowed through a 32-bit interface", number)
		}
	}
}

func TestGateAdmitsNoFutexCommandThatWrites(t *testing.T) {
	for command := range uint32(512) {
		plain := command &^ (tracee.FutexPrivate | tracee.FutexRealtime)
		want := plain == tracee.FutexWait || plain == tracee.FutexWake || plain == tracee.FutexWaitBitset || plain == tracee.FutexWakeBitset
		if allows(t, unix.AUDIT_ARCH_X86_64, unix.SYS_FUTEX, testGate, 0, command) != want {
			t.Errorf("futex command %d: want allowed = %v", command, want)
		}
	}
}
