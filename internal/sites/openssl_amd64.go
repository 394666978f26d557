package sites

import (
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// OpenSSL tells its generators apart by pointers. A nonce has the thread's id, beside the process's,
// and the generator's address, beside a counter. That address is also passed to the generator's parent.

// opensslPersonalization is a string that every build has, and that only the generators' source file uses.
const opensslPersonalization = "OpenSSL NIST SP 800-90A DRBG"

// opensslGeneratorSuspects returns places all over the code of that source file.
func opensslGeneratorSuspects(f *image.File) []image.Vaddr {
	const reach = 8 << 10
	text, _ := constantAt(f, opensslPersonalization)
	return around(codeNaming(f, text), reach)
}

func opensslGeneratorSeeds(s *suspect) []image.Vaddr {
	found := addressSizes(s.code)
	for i := range s.code {
		if s.code[i].Flow().IsCall() {
			if store := storeBesideCounter(s.code[:i]); store != nil && addsAtomically(s.module(), &s.code[i]) {
				found = append(found, store...)
			}
		}
	}
	return found
}

// addsAtomically reports whether a call leads to a function that has a locked XADD.
func addsAtomically(m *module, call *image.Instruction) bool {
	const exchangeAdd = 0xc1
	return slices.ContainsFunc(m.calledBy(call), func(in image.Instruction) bool { return in.Lock && in.Is(x86.Map0F, exchangeAdd) })
}

// nonceSize is that of the process's id, the thread's and the time, which go to a pool in one piece.
const nonceSize = 24

func opensslThreadSuspects(f *image.File) []image.Vaddr {
	const movEDX = 0xba
	return codeWith(f, string([]byte{movEDX, nonceSize, 0, 0, 0}))
}

// opensslThreadSeeds finds the store of the thread's id in a nonce, which is added to a pool as having no entropy.
func opensslThreadSeeds(s *suspect) (found []image.Vaddr) {
	const maxSteps, idOffset = 200, 8
	if len(s.code) > maxSteps {
		return nil
	}
	e := s.evaluate()
	for i := range e.calls {
		if !e.passes(x86.RDX, i, nonceSize) || !e.passes(x86.RCX, i, 0) {
			continue
		}
		nonce, ok := e.only(x86.RSI, i)
		if !ok || nonce.root != stack {
			continue
		}
		for _, store := range e.slotStores[nonce.offset+idOffset] {
			if step := &e.steps[store]; step.IsStore() && step.OperandSize() == 8 {
				if def, ok := e.lastDefinition(location{reg: step.Reg()}, step.block, store); ok && e.m.getsThreadID(&e.steps[def].Instruction) {
					found = append(found, step.Addr)
				}
			}
		}
	}
	return found
}

// storeBesideCounter looks at what leads straight to a call. If the third argument is the second
// word of a structure in the frame, which starts as zero, it returns the store to the first word.
func storeBesideCounter(before []image.Instruction) []image.Vaddr {
	const wordSize, storeConstant = 8, 0xc7
	var counter x86.Operand
	stores, zeroed := map[x86.Operand][]image.Vaddr{}, map[x86.Operand]bool{}
	for i := len(before) - 1; i >= 0 && before[i].Flow() == x86.Next; i-- {
		switch slot, ok := stackSlot(&before[i]); {
		case !ok:
		case before[i].IsLEA() && before[i].Reg() == x86.RDX:
			counter = slot
		case before[i].IsStore():
			stores[slot] = []image.Vaddr{before[i].Addr}
		case before[i].Is(x86.OneByte, storeConstant) && before[i].Imm == 0:
			zeroed[slot] = true
		}
	}
	if !zeroed[counter] {
		return nil
	}
	counter.Disp -= wordSize
	return stores[counter]
}

// addressSizes looks for calls that are passed the bytes of the caller's first argument, a pointer.
// It returns the instructions that push their size.
func addressSizes(code []image.Instruction) (found []image.Vaddr) {
	const pushByte, pointerSize = 0x6a, 8
	home, saved := firstArgumentSlot(code)
	start := 0
	for i, in := range code {
		if in.Flow() == x86.Next {
			continue
		}
		if saved && in.Flow().IsCall() && pointsAt(home, code[start:i]) {
			for _, step := range code[start:i] {
				if step.Is(x86.OneByte, pushByte) && step.Imm == pointerSize {
					found = append(found, step.Addr)
				}
			}
		}
		start = i + 1
	}
	return found
}

// firstArgumentSlot returns where a function's prologue saves its first argument.
func firstArgumentSlot(code []image.Instruction) (x86.Operand, bool) {
	for _, in := range code {
		if slot, ok := stackSlot(&in); ok && in.IsStore() && in.Reg() == x86.RDI {
			return slot, true
		}
		if in.Flow() != x86.Next || in.Defines().Has(x86.RDI) {
			break
		}
	}
	return x86.Operand{}, false
}

// pointsAt reports whether code that sets up a call takes the address of a slot, whose distance
// from the stack pointer grows with each argument that is pushed.
func pointsAt(slot x86.Operand, setup []image.Instruction) bool {
	const wordSize, pushRegister, pushByte = 8, 0x50, 0x6a
	for _, in := range setup {
		op, isArithmetic := in.Arithmetic()
		changed, _ := in.RM()
		switch taken, ok := stackSlot(&in); {
		case ok && in.IsLEA() && taken == slot:
			return true
		case slot.Base != x86.RSP:
		case in.Is(x86.OneByte, pushByte) || in.Is(x86.OneByte, pushRegister|in.Opcode&7):
			slot.Disp += wordSize
		case isArithmetic && op == x86.Sub && changed == x86.RSP:
			slot.Disp += int32(in.Imm)
		}
	}
	return false
}
