package x86

// Flow says where control goes after an instruction.
type Flow uint8

// The kinds of flow.
const (
	// Next falls through.
	Next Flow = iota
	// Jump is a direct JMP.
	Jump
	// Conditional is a Jcc, short or near.
	Conditional
	// Loop is a conditional branch that has no other form: LOOP, JRCXZ and XBEGIN.
	Loop
	// Call is a direct CALL.
	Call
	// IndirectJump and IndirectCall go through a register or memory.
	IndirectJump
	IndirectCall
	// Return is any RET or IRET.
	Return
	// Syscall enters the kernel and comes back: SYSCALL, SYSENTER and INT.
	Syscall
	// Halt always traps: HLT, INT1, INT3 and the UD family.
	Halt
)

// Flow classifies the instruction's effect on control.
func (i *Inst) Flow() Flow {
	switch {
	case i.Encoding != Legacy:
		return Next
	case i.Map == OneByte:
		return i.oneByteFlow()
	case i.Map != Map0F:
		return Next
	case i.Opcode&0xf0 == 0x80:
		return Conditional
	}
	switch i.Opcode {
	case 0x05, 0x34:
		return Syscall
	case 0x0b, 0xb9, 0xff:
		return Halt
	}
	return Next
}

func (i *Inst) oneByteFlow() Flow {
	if i.Opcode&0xf0 == 0x70 {
		return Conditional
	}
	switch i.Opcode {
	case 0xe9, 0xeb:
		return Jump
	case 0xe0, 0xe1, 0xe2, 0xe3:
		return Loop
	case 0xc7:
		if i.ModRM == 0xf8 {
			return Loop
		}
	case 0xe8:
		return Call
	case 0xc2, 0xc3, 0xca, 0xcb, 0xcf:
		return Return
	case 0x9a: // These two go to another segment, of which nothing is known.
		return IndirectCall
	case 0xea:
		return IndirectJump
	case 0xcd:
		return Syscall
	case 0xcc, 0xf1, 0xf4:
		return Halt
	case 0xff:
		return [8]Flow{2: IndirectCall, 3: IndirectCall, 4: IndirectJump, 5: IndirectJump}[i.Ext()]
	}
	return Next
}

// FallsThrough reports whether the following instruction can be the next of this
// function to run.
func (f Flow) FallsThrough() bool {
	return f != Jump && f != IndirectJump && f != Return && f != Halt
}

// IsCall reports whether this is a call, direct or not.
func (f Flow) IsCall() bool { return f == Call || f == IndirectCall }

// Rel returns a direct branch's or call's distance from the end of the instruction.
func (i *Inst) Rel() (int64, bool) {
	switch i.Flow() {
	case Jump, Conditional, Loop, Call:
		return i.Imm, true
	}
	return 0, false
}

// Condition is the condition code of a Conditional: the low four bits of either form.
func (i *Inst) Condition() uint8 { return i.Opcode & 15 }
