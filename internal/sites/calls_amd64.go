package sites

import (
	"slices"

	"tandem/internal/x86"
)

// markCalls makes a site of each system call, so that the agent can take the calls that need no monitor.
func (m *module) markCalls() {
	for fn := range m.with(hasSyscall) {
		var number int64
		for in := range m.file.Instructions(fn.Function) {
			// Unwinders know the return from a signal handler by its bytes.
			if isSyscall(&in.Inst) && !slices.Contains(m.sigreturns, number) {
				m.sites[in.Addr] = Call
			}
			number = in.Imm
		}
	}
}

func isSyscall(in *x86.Inst) bool { return in.IsSystemCall() || in.CallsKernelStub() }
