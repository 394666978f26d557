package sites

import (
	"encoding/binary"
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// opensslSeeds finds the pointers by which OpenSSL tells its generators apart. A nonce has the
// thread's id, beside the process's, and the generator's address, beside a counter. That address
// is also passed to the generator's parent.
func opensslSeeds(f *image.File) (found []image.Vaddr) {
	const threadID, counter, processID = "CRYPTO_THREAD_get_current_id", "CRYPTO_atomic_add", "getpid"
	names := calleeNames(f, threadID, counter, processID)
	calls := func(in image.Instruction, name string) bool {
		target, _ := in.Target()
		return in.Flow() == x86.Call && names[target] == name
	}
	const call, distanceSize = 0xe8, 4
	callers := search(f, []byte{call}, func(end image.Vaddr, after []byte) bool {
		if len(after) < distanceSize {
			return false
		}
		name := names[end+distanceSize+image.Vaddr(int32(binary.LittleEndian.Uint32(after)))]
		return name == threadID || name == counter
	})
	for code := range listed(f, callers) {
		for i, in := range code {
			switch {
			case calls(in, threadID) && slices.ContainsFunc(code[:i], func(in image.Instruction) bool { return calls(in, processID) }):
				found = append(found, storeOfResult(neighbours(code, i))...)
			case calls(in, counter):
				for _, store := range storeBesideCounter(code[:i]) {
					found = append(append(found, store), addressSizesNear(f, store)...)
				}
			}
		}
	}
	return found
}

// calleeNames maps the addresses by which the file calls the wanted functions to their names.
func calleeNames(f *image.File, wanted ...string) map[image.Vaddr]string {
	const stubSize = 16
	names, imports := map[image.Vaddr]string{}, f.Imports()
	for _, section := range []string{".plt", ".plt.sec"} {
		stubs, _ := f.Section(section)
		for in := range f.Instructions(image.Function{Start: stubs.Addr, End: stubs.Addr + image.Vaddr(stubs.Size)}) {
			if slot, ok := in.Reference(); ok && slices.Contains(wanted, imports[slot]) {
				names[in.Addr&^(stubSize-1)] = imports[slot]
			}
		}
	}
	// A library that is linked with -Bsymbolic calls its own functions directly.
	if len(names) < len(wanted) {
		for _, name := range wanted {
			for _, at := range FunctionsNamed(f, name) {
				names[at] = name
			}
		}
	}
	return names
}

// storeOfResult returns the store of a call's result in the frame.
func storeOfResult(after []image.Instruction) []image.Vaddr {
	for _, in := range after {
		if _, ok := stackSlot(&in); ok && in.IsStore() && in.Reg() == x86.RAX {
			return []image.Vaddr{in.Addr}
		}
		if in.Flow() != x86.Next || in.Defines().Has(x86.RAX) {
			break
		}
	}
	return nil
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

// addressSizesNear looks through the code of the same source file for calls that are passed the
// bytes of the caller's first argument, a pointer. It returns the instructions that push their size.
func addressSizesNear(f *image.File, at image.Vaddr) (found []image.Vaddr) {
	const reach, pushEight = 8 << 10, "\x6a\x08"
	var pushes []image.Vaddr
	for offset := range occurrences(f.Bytes(at-reach, 2*reach), []byte(pushEight)) {
		pushes = append(pushes, at-reach+image.Vaddr(offset))
	}
	for code := range listed(f, pushes) {
		home, saved := firstArgumentSlot(code)
		start := 0
		for i, in := range code {
			if in.Flow() == x86.Next {
				continue
			}
			if saved && in.Flow().IsCall() && pointsAt(home, code[start:i]) {
				for _, step := range code[start:i] {
					if slices.Contains(pushes, step.Addr) {
						found = append(found, step.Addr)
					}
				}
			}
			start = i + 1
		}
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
