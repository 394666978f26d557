package patch

import (
	"encoding/binary"
	"fmt"
	"math/bits"

	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/x86"
)

const (
	opJump       = 0xe9
	opJumpShort  = 0xeb
	opBreakpoint = 0xcc
)

// The instructions of the glue, each without its last 32-bit field. Those with a slot follow a prefix for the agent's segment.
const (
	saveRAX    = "\x48\x89\x04\x25"     // mov %rax,slot
	saveRCX    = "\x48\x89\x0c\x25"     // mov %rcx,slot
	storeID    = "\xc7\x04\x25"         // movl $id,slot; the id follows
	jumpToHook = "\xff\x24\x25"         // jmp *slot
	pointRAX   = "\x48\x8d\x05"         // lea distance(%rip),%rax
	pointRCX   = "\x48\x8d\x0d"         // lea distance(%rip),%rcx
	loadFS     = "\x64\x48\x8b\x0c\x25" // mov %fs:offset,%rcx
	addRCX     = "\x48\x8d\x84\x08"     // lea offset(%rax,%rcx),%rax
	setEAX     = "\xb8"                 // mov $value,%eax
	setECX     = "\xb9"                 // mov $value,%ecx

	// For i386:
	farJump = "\xea"             // ljmp $segment,$address; the segment follows
	setRCX  = "\x48\xb9"         // movabs $value,%rcx; the upper half follows
	loadGS  = "\x65\x8b\x0c\x25" // mov %gs:offset,%ecx
)

const prefixFS, prefixGS, prefixAddressSize = 0x64, 0x65, 0x67

var le = binary.LittleEndian

// assembler writes trampolines for one placement. The length of each instruction is the same in all.
type assembler struct {
	mode    x86.Mode
	at      Placement
	hooks   Hooks
	code    []byte
	marking bool
	marks   []mark
	err     error
}

func (a *assembler) window(w *window) {
	for i := range w.insts {
		in := &w.insts[i]
		raw := w.code[in.Addr-w.start() : in.End()-w.start()]
		a.mark(in.Addr, Boundary)
		switch {
		case in.site == noSite:
			a.relocate(in, raw)
		case in.CallsKernelStub():
			a.systemCall(in.site, in.End()-systemCallSize)
			return
		case in.IsTimestamp():
			a.timestamp(in)
		case isFold(&in.Inst):
			a.hash(in)
		case in.DividesByRegister():
			a.put(setEAX, 0)
			a.relocate(in, raw)
		case in.Flow() == x86.Return:
			a.beginGlue()
			a.callHook(a.hooks.Result, in)
			a.relocate(in, raw)
		default:
			a.syncOp(in, raw)
		}
	}
	switch last := &w.insts[len(w.insts)-1]; {
	case last.call != noSite:
		a.mark(w.end(), Boundary)
		a.systemCall(last.call, w.end())
	case !last.Leaves():
		a.mark(w.end(), Boundary)
		a.reach(string([]byte{opJump}), w.end())
	}
}

// beginGlue saves RCX, in 64-bit mode. That lasts until a hook returns.
func (a *assembler) beginGlue() {
	if a.mode == x86.Bits32 {
		const size = 7
		a.put(farJump, int32(a.here()+size))
		a.code = le.AppendUint16(a.code, x86.Segment64)
	}
	a.inSlot(saveRCX, a.hooks.SaveRCX)
}

// systemCall leads to the instruction that makes one, which is in the module, or past it.
func (a *assembler) systemCall(site siteIndex, at image.Vaddr) {
	if a.mode == x86.Bits32 {
		a.beginGlue()
		a.put(setRCX, int32(a.loaded(at)))
		a.code = le.AppendUint32(a.code, x86.Segment32)
	} else {
		a.reach(pointRCX, at) // The SYSCALL would overwrite it anyway.
	}
	a.identify(site)
	a.inSlot(jumpToHook, a.hooks.Call)
}

func (a *assembler) syncOp(in *inst, raw []byte) {
	a.beginGlue()
	a.inSlot(saveRAX, a.hooks.SaveRAX)
	a.operandAddress(in)
	a.callHook(a.hooks.Enter, in)
	a.mark(in.Addr, Op)
	a.relocate(in, raw)
	a.beginGlue()
	a.callHook(a.hooks.Leave, nil)
}

func (a *assembler) timestamp(in *inst) {
	a.beginGlue()
	a.callHook(a.hooks.Timestamp, in)
	if in.Input() == x86.RDTSCP {
		// Every replica claims to be on processor 0.
		a.put(setECX, 0)
	}
}

// hash computes in a slot, so that the program's registers are still whole if the hook traps. Only 64-bit code has such sites.
func (a *assembler) hash(in *inst) {
	const store, xor, load = 0x89, 0x31, 0x8b
	withSlot := func(opcode byte, r x86.Reg) {
		a.inSlot(string([]byte{x86.RexPresent | byte(r>>3)*x86.RexR, opcode, byte(r&7)<<3 | 4, 0x25}), a.hooks.Value)
	}
	to, from, _ := in.Fold()
	withSlot(store, to)
	withSlot(xor, from)
	a.beginGlue()
	a.callHook(a.hooks.Hash, in)
	withSlot(load, to)
}

// callHook jumps to a hook that returns to the next instruction, and tells it the site, if any.
func (a *assembler) callHook(hook int32, site *inst) {
	a.put([...]string{x86.Bits64: pointRCX, x86.Bits32: setRCX}[a.mode], 0)
	end := len(a.code)
	if a.mode == x86.Bits32 {
		a.code = le.AppendUint32(a.code, x86.Segment32)
	}
	if site != nil {
		a.identify(site.site)
	}
	a.inSlot(jumpToHook, hook)
	back := uint32(len(a.code) - end)
	if a.mode == x86.Bits32 {
		back = uint32(a.here())
	}
	le.PutUint32(a.code[end-4:], back)
}

func (a *assembler) inSlot(opcode string, slot int32) {
	a.code = append(a.code, [...]byte{x86.Bits64: prefixGS, x86.Bits32: prefixFS}[a.mode])
	a.put(opcode, slot)
}

func (a *assembler) identify(site siteIndex) {
	a.inSlot(storeID, a.hooks.Site)
	a.code = le.AppendUint32(a.code, uint32(a.at.FirstSite)+uint32(site))
}

// operandAddress leaves the address of in's memory operand in RAX, and may change RCX.
func (a *assembler) operandAddress(in *inst) {
	operand, _ := in.Mem()
	if target, ok := in.Reference(); ok && operand.RIPRelative {
		a.reach(pointRAX, target)
	} else {
		a.cutIf(in.AddrSize || a.mode == x86.Bits32)
		a.put(leaRAX(operand), operand.Disp)
	}
	if in.Segment == x86.ThreadSegment {
		// The ABI keeps the segment's base in its first word.
		a.put([...]string{x86.Bits64: loadFS, x86.Bits32: loadGS}[a.mode], 0)
		a.cutIf(a.mode == x86.Bits32)
		a.put(addRCX, 0)
	}
}

// cutIf gives the next instruction an address of 32 bits.
func (a *assembler) cutIf(cuts bool) {
	if cuts {
		a.code = append(a.code, prefixAddressSize)
	}
}

// leaRAX encodes LEA of any base and index into RAX, with a SIB byte and a 32-bit displacement to follow.
func leaRAX(operand x86.Operand) string {
	// In a SIB byte RSP means no index, and RBP means no base if the mode is 0.
	modRM, base, index := byte(0x84), operand.Base, operand.Index
	if base == x86.NoReg {
		modRM, base = 0x04, x86.RBP
	}
	var scale byte
	if index == x86.NoReg {
		index = x86.RSP
	} else {
		scale = byte(bits.TrailingZeros8(operand.Scale))
	}
	rex := x86.RexPresent | x86.RexW | byte(index>>3)*x86.RexX | byte(base>>3)*x86.RexB
	return string([]byte{rex, 0x8d, modRM, scale<<6 | byte(index&7)<<3 | byte(base&7)})
}

// relocate writes a copy of an instruction that means the same in its new place.
func (a *assembler) relocate(in *inst, raw []byte) {
	if target, ok := in.Target(); ok {
		if in.skipsLock {
			a.put(nearBranch(in), 0)
		} else {
			a.reach(nearBranch(in), target)
		}
		return
	}
	start := len(a.code)
	a.code = append(a.code, raw...)
	if target, ok := in.Reference(); ok && a.mode == x86.Bits64 {
		le.PutUint32(a.code[start+int(in.DispAt.Offset):], a.distance(a.here(), a.loaded(target)))
	}
}

// nearBranch returns the opcode of a branch's form with a 32-bit distance.
func nearBranch(in *inst) string {
	if in.Flow() == x86.Jump {
		return string([]byte{opJump})
	}
	return string([]byte{0x0f, 0x80 | in.Condition()})
}

// edit completes a change in text, which is a copy of its new bytes.
func (a *assembler) edit(c change, text []byte, windows []window) Edit {
	e := Edit{a.loaded(c.addr), c.old, text}
	for _, l := range c.links {
		jump := e.New[l.addr-c.addr:]
		jump[0] = opJump
		le.PutUint32(jump[1:], a.distance(a.loaded(l.addr+longJumpSize), a.at.Trampolines.Add(windows[l.window].offset)))
	}
	return e
}

func (a *assembler) put(opcode string, field int32) {
	a.code = le.AppendUint32(append(a.code, opcode...), uint32(field))
}

// reach writes an instruction that ends with the distance to an address in the module.
func (a *assembler) reach(opcode string, target image.Vaddr) {
	a.put(opcode, 0)
	le.PutUint32(a.code[len(a.code)-4:], a.distance(a.here(), a.loaded(target)))
}

func (a *assembler) distance(from, to mem.Addr) uint32 {
	d := int64(to - from)
	if d != int64(int32(d)) && a.mode == x86.Bits64 && a.err == nil {
		a.err = fmt.Errorf("cannot patch with trampolines at %v: %v is more than 2 GiB from %v", a.at.Trampolines, to, from)
	}
	return uint32(d)
}

func (a *assembler) here() mem.Addr { return a.at.Trampolines.Add(uint64(len(a.code))) }

func (a *assembler) loaded(at image.Vaddr) mem.Addr { return a.at.Bias.Add(uint64(at)) }

func (a *assembler) mark(original image.Vaddr, phase Phase) {
	if a.marking {
		a.marks = append(a.marks, mark{uint64(len(a.code)), Spot{original, phase}})
	}
}
