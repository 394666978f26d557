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

// The instructions of the glue, each without its last 32-bit field.
const (
	saveRAX    = "\x65\x48\x89\x04\x25" // mov %rax,%gs:slot
	saveRCX    = "\x65\x48\x89\x0c\x25" // mov %rcx,%gs:slot
	storeID    = "\x65\xc7\x04\x25"     // movl $id,%gs:slot; the id follows
	jumpToHook = "\x65\xff\x24\x25"     // jmp *%gs:slot
	pointRAX   = "\x48\x8d\x05"         // lea distance(%rip),%rax
	pointRCX   = "\x48\x8d\x0d"         // lea distance(%rip),%rcx
	loadFS     = "\x64\x48\x8b\x0c\x25" // mov %fs:offset,%rcx
	addRCX     = "\x48\x8d\x84\x08"     // lea offset(%rax,%rcx),%rax
	setEAX     = "\xb8"                 // mov $value,%eax
	setECX     = "\xb9"                 // mov $value,%ecx
)

var le = binary.LittleEndian

// assembler writes trampolines for one placement. The length of each instruction is the same in all.
type assembler struct {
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
		case in.IsTimestamp():
			a.timestamp(in)
		case isFold(&in.Inst):
			a.hash(in)
		case in.DividesByRegister():
			a.put(setEAX, 0)
			a.relocate(in, raw)
		case in.Flow() == x86.Return:
			a.put(saveRCX, a.hooks.SaveRCX)
			a.callHook(a.hooks.Result, in)
			a.relocate(in, raw)
		default:
			a.syncOp(in, raw)
		}
	}
	switch last := &w.insts[len(w.insts)-1]; {
	case last.call != noSite:
		// The SYSCALL stays where it is, and would overwrite RCX anyway.
		a.mark(w.end(), Boundary)
		a.reach(pointRCX, w.end())
		a.identify(last.call)
		a.put(jumpToHook, a.hooks.Call)
	case !last.Leaves():
		a.mark(w.end(), Boundary)
		a.reach(string([]byte{opJump}), w.end())
	}
}

func (a *assembler) syncOp(in *inst, raw []byte) {
	a.put(saveRAX, a.hooks.SaveRAX)
	a.put(saveRCX, a.hooks.SaveRCX)
	a.operandAddress(in)
	a.callHook(a.hooks.Enter, in)
	a.mark(in.Addr, Op)
	a.relocate(in, raw)
	a.put(saveRCX, a.hooks.SaveRCX)
	a.callHook(a.hooks.Leave, nil)
}

func (a *assembler) timestamp(in *inst) {
	a.put(saveRCX, a.hooks.SaveRCX)
	a.callHook(a.hooks.Timestamp, in)
	if in.Input() == x86.RDTSCP {
		// Every replica claims to be on processor 0.
		a.put(setECX, 0)
	}
}

// hash computes in a slot, so that the program's registers are still whole if the hook traps.
func (a *assembler) hash(in *inst) {
	const store, xor, load = 0x89, 0x31, 0x8b
	withSlot := func(opcode byte, r x86.Reg) {
		a.put(string([]byte{0x65, x86.RexPresent | byte(r>>3)*x86.RexR, opcode, byte(r&7)<<3 | 4, 0x25}), a.hooks.Value)
	}
	to, from, _ := in.Fold()
	withSlot(store, to)
	withSlot(xor, from)
	a.put(saveRCX, a.hooks.SaveRCX)
	a.callHook(a.hooks.Hash, in)
	withSlot(load, to)
}

// callHook jumps to a hook that returns to the next instruction, and tells it the site, if any.
func (a *assembler) callHook(hook int32, site *inst) {
	a.put(pointRCX, 0)
	start := len(a.code)
	if site != nil {
		a.identify(site.site)
	}
	a.put(jumpToHook, hook)
	le.PutUint32(a.code[start-4:], uint32(len(a.code)-start))
}

func (a *assembler) identify(site siteIndex) {
	a.put(storeID, a.hooks.Site)
	a.code = le.AppendUint32(a.code, uint32(a.at.FirstSite)+uint32(site))
}

// operandAddress leaves the address of in's memory operand in RAX, and may change RCX.
func (a *assembler) operandAddress(in *inst) {
	if target, ok := in.Reference(); ok {
		a.reach(pointRAX, target)
	} else {
		operand, _ := in.Mem()
		if in.AddrSize {
			a.code = append(a.code, 0x67)
		}
		a.put(leaRAX(operand), operand.Disp)
	}
	if in.Segment == x86.FS {
		// The ABI keeps the segment's base in its first word.
		a.put(loadFS, 0)
		a.put(addRCX, 0)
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
	if target, ok := in.Reference(); ok {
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
	if d != int64(int32(d)) && a.err == nil {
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
