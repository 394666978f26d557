package sites

import "tandem/internal/x86"

// markCalls makes a site of each SYSCALL, so that the agent can take the calls that need no monitor.
func (m *module) markCalls() {
	const sigreturn = 15
	for fn := range m.with(hasSyscall) {
		var number int64
		for in := range m.file.Instructions(fn.Function) {
			// Unwinders know the return from a signal handler by its bytes.
			if isSyscall(&in.Inst) && number != sigreturn {
				m.sites[in.Addr] = Call
			}
			number = in.Imm
		}
	}
}

func isSyscall(in *x86.Inst) bool { return in.Is(x86.Map0F, 0x05) && in.Len == 2 }
