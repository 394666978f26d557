package inputs

import (
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

type (
	cpuidQuery  struct{ leaf, subleaf uint32 }
	cpuidAnswer struct{ a, b, c, d uint32 }
)

// maxCPUID bounds the answers kept. Real processors have a few hundred.
const maxCPUID = 1 << 16

// AnswerCPUID gives each leaf its first answer for the whole run: some name the core that runs them.
// The answer never changes, so replicas need not ask at the same point.
func (s *Source) AnswerCPUID(t replica.Stopped, in *x86.Inst) {
	regs := t.Edit()
	a, b, c, d := regs.General(x86.RAX), regs.General(x86.RBX), regs.General(x86.RCX), regs.General(x86.RDX)
	query := cpuidQuery{leaf: uint32(*a)}
	switch query.leaf {
	case 0x4, 0x7, 0xb, 0xd, 0xf, 0x10, 0x12, 0x14, 0x17, 0x18, 0x1b, 0x1d, 0x1e, 0x1f, 0x20, 0x23, 0x24, 0x29, 0x8000001d, 0x80000020, 0x80000026:
		// For other leaves ECX means nothing, and holds what each replica last left there.
		query.subleaf = uint32(*c)
	}
	answer, ok := s.cpuid[query]
	if !ok && len(s.cpuid) < maxCPUID {
		answer.a, answer.b, answer.c, answer.d = tracee.CPUID(query.leaf, query.subleaf)
		const transactions = 1<<4 | 1<<11 // HLE and RTM, whose aborts cannot be replayed
		if query == (cpuidQuery{leaf: 7}) {
			answer.b &^= transactions
		}
		s.cpuid[query] = answer
	}
	*a, *b, *c, *d = uint64(answer.a), uint64(answer.b), uint64(answer.c), uint64(answer.d)
	skip(t, in)
}
