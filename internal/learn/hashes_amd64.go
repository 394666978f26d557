package learn

import (
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// largestHash bounds the bytes of code in a function that hashes one word.
const largestHash = 256

// looksLikeHash reports whether a function may fold the high bits of a pointer into a number. It must have
// no loop and no effect on memory, stir a whole register, and never return what could be a pointer.
func looksLikeHash(f *image.File, fn image.Function) bool {
	if fn.Size() > largestHash {
		return false
	}
	var code []x86.Inst
	word, stirsWord, returns := f.Mode().WordSize(), false, false
	for in := range f.Instructions(fn) {
		access, _ := in.Scalar()
		operand, _ := in.Mem()
		target, direct := in.Target()
		switch flow := in.Flow(); {
		case access.Writes && operand.Base != x86.RSP && operand.Base != x86.RBP, flow == x86.Syscall, flow == x86.IndirectJump,
			direct && flow != x86.Call && fn.Contains(target) && target <= in.Addr:
			return false
		case flow == x86.Return:
			if returns = true; !yieldsNumber(code, word) {
				return false
			}
		}
		stirsWord = stirsWord || stirs(&in.Inst) && in.OperandSize() == word
		code = append(code, in.Inst)
	}
	return stirsWord && returns
}

// stirs recognises the operations that carry high bits down, or that hashes mix with.
func stirs(in *x86.Inst) bool {
	const shiftByCount, shiftByOne, shiftLeft, unary, multiply, byteSwap = 0xc1, 0xd1, 4, 0xf7, 4, 0xc8
	switch {
	case in.Is(x86.OneByte, shiftByCount), in.Is(x86.OneByte, shiftByOne), in.Is(x86.OneByte, 0xd3):
		// An arithmetic shift gives the length of an array.
		return in.Ext() != shiftLeft && in.Ext() != 7
	case in.Is(x86.OneByte, unary):
		return in.Ext() >= multiply
	}
	return in.Is(x86.Map0F, 0xaf) || in.Is(x86.OneByte, 0x69) || in.Is(x86.Map0F38, 0xf1) || in.Is(x86.Map0F, byteSwap|in.Opcode&7)
}

// yieldsNumber follows a function's result back from a return, to an operation that gives no pointer.
func yieldsNumber(code []x86.Inst, word int) bool {
	result := x86.RAX
	for _, in := range slices.Backward(code) {
		if !in.Defines().Has(result) {
			continue
		}
		other, inRegister := in.RM()
		operation, isArithmetic := in.Arithmetic()
		switch {
		case stirs(&in) || in.OperandSize() < word || isArithmetic && operation == x86.Xor:
			return true
		case inRegister && in.IsLoad():
			result = other
		case inRegister && in.IsStore():
			result = in.Reg()
		case !isArithmetic:
			return false
		}
	}
	return false
}
