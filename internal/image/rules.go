package image

import (
	"cmp"
	"slices"
	"sort"

	"tandem/internal/mem"
	"tandem/internal/x86"
)

// Registers holds the state of one call, indexed by the DWARF numbers of x86-64's registers.
type Registers [registerCount]uint64

// ruleKind says how to find the value that a register had in the caller.
type ruleKind uint8

const (
	unchanged ruleKind = iota
	undefined
	fromFrame      // the frame's address plus offset
	fromRegister   // a register plus offset
	fromExpression // what expression computes
)

type rule struct {
	kind             ruleKind
	saved            bool // the result is not the value, but where it is stored
	register, offset uint64
	expression       []byte
}

// row holds the rules for one instruction. The frame's address is the caller's stack pointer.
type row struct {
	frame     rule
	registers [registerCount]rule
}

// Unwind applies the unwind table's rules for an address to the registers of a call that has got
// there, and returns those of its caller. In the outermost call the return address is 0.
func (f *File) Unwind(at Vaddr, regs Registers, memory mem.Memory) (Registers, bool) {
	r, ok := f.rowAt(at)
	if !ok || r.frame.kind == unchanged {
		return regs, false
	}
	frame, ok := r.frame.apply(f.class, 0, &regs, memory)
	caller := regs
	caller[StackPointer] = frame
	for n, how := range r.registers {
		if how.kind != unchanged {
			value, known := how.apply(f.class, frame, &regs, memory)
			caller[n], ok = value, ok && (known || n != ReturnAddress)
		}
	}
	return caller, ok && r.registers[ReturnAddress].kind != unchanged
}

func (r rule) apply(c *class, frame uint64, regs *Registers, memory mem.Memory) (value uint64, ok bool) {
	switch r.kind {
	case undefined:
		return 0, true
	case fromFrame:
		value, ok = frame+r.offset, true
	case fromRegister:
		value, ok = regs.get(c.register(r.register))
		value += r.offset
	case fromExpression:
		value, ok = c.evaluate(r.expression, frame, regs, memory)
	}
	if ok && r.saved {
		return LoadWord(c.mode, memory, value)
	}
	return value, ok
}

// LoadWord reads a pointer of a program.
func LoadWord(mode x86.Mode, memory mem.Memory, at uint64) (uint64, bool) {
	var raw [8]byte
	size := mode.WordSize()
	whole := memory.Read(mem.Addr(at), raw[:size]) == size
	return le.Uint64(raw[:]), whole
}

func (r *Registers) get(n uint64) (uint64, bool) {
	if n >= registerCount {
		return 0, false
	}
	return r[n], true
}

// frameHolding is indexedFrame, also for a file with no index.
func (f *File) frameHolding(at Vaddr) (frame, bool) {
	if f.frameIndex().len() > 0 {
		return f.indexedFrame(at)
	}
	all := f.cached.frames.get(func() []frame {
		return slices.SortedFunc(slices.Values(f.frames()), func(a, b frame) int { return cmp.Compare(a.Start, b.Start) })
	})
	i := sort.Search(len(all), func(i int) bool { return all[i].Start > at }) - 1
	if i < 0 || !all[i].Contains(at) {
		return frame{}, false
	}
	return all[i], true
}

func (f *File) rowAt(at Vaddr) (row, bool) {
	fr, ok := f.frameHolding(at)
	if !ok {
		return row{}, false
	}
	_, format, rules, _ := f.readFrame(fr.record)
	m := ruleMachine{format: format, at: fr.Start, goal: at}
	ok = m.run(format.prologue)
	m.initial = m.row
	ok = ok && m.run(rules)
	return m.row, ok
}

// ruleMachine runs call frame instructions (DW_CFA_*) up to one address.
type ruleMachine struct {
	row
	format     frameFormat
	at, goal   Vaddr
	initial    row
	remembered []row
}

const (
	maxRuleSteps  = 1 << 17
	maxRemembered = 32
)

// The instructions. The first three hold an operand in their low six bits.
const (
	cfaAdvance        = 0x40
	cfaOffset         = 0x80
	cfaRestore        = 0xc0
	cfaOperand        = 0x3f
	cfaNop            = 0x00
	cfaSetLocation    = 0x01
	cfaAdvance1       = 0x02
	cfaAdvance2       = 0x03
	cfaAdvance4       = 0x04
	cfaOffsetLong     = 0x05
	cfaRestoreLong    = 0x06
	cfaUndefined      = 0x07
	cfaSameValue      = 0x08
	cfaRegister       = 0x09
	cfaRemember       = 0x0a
	cfaRecall         = 0x0b
	cfaFrame          = 0x0c
	cfaFrameRegister  = 0x0d
	cfaFrameOffset    = 0x0e
	cfaFrameComputed  = 0x0f
	cfaComputed       = 0x10
	cfaOffsetSigned   = 0x11
	cfaFrameSigned    = 0x12
	cfaFrameOffsetSig = 0x13
	cfaValue          = 0x14
	cfaValueSigned    = 0x15
	cfaValueComputed  = 0x16
	cfaArgumentsSize  = 0x2e
)

func (m *ruleMachine) run(c cursor) bool {
	for steps := 0; len(c.rest) > 0 && m.at <= m.goal; steps++ {
		if steps == maxRuleSteps {
			return false
		}
		m.step(&c)
	}
	return !c.failed
}

func (m *ruleMachine) step(c *cursor) {
	op, operand := c.fixed(1), uint64(0)
	if op > cfaOperand {
		op, operand = op&^cfaOperand, op&cfaOperand
	}
	switch op {
	case cfaNop:
	case cfaArgumentsSize:
		c.leb(false)
	case cfaSetLocation:
		m.at = c.pointer(m.format.code)
	case cfaAdvance:
		m.at += Vaddr(operand * m.format.codeUnit)
	case cfaAdvance1, cfaAdvance2, cfaAdvance4:
		m.at += Vaddr(c.fixed(1<<(op-cfaAdvance1)) * m.format.codeUnit)
	case cfaRemember:
		if m.remembered = append(m.remembered, m.row); len(m.remembered) > maxRemembered {
			c.fail()
		}
	case cfaRecall:
		if last := len(m.remembered) - 1; last >= 0 {
			m.row, m.remembered = m.remembered[last], m.remembered[:last]
		} else {
			c.fail()
		}
	case cfaFrame, cfaFrameSigned, cfaFrameRegister, cfaFrameOffset, cfaFrameOffsetSig, cfaFrameComputed:
		m.defineFrame(op, c)
	case cfaOffset, cfaRestore:
		m.defineRegister(operand, op, c)
	default:
		m.defineRegister(c.leb(false), op, c)
	}
}

func (m *ruleMachine) defineFrame(op uint64, c *cursor) {
	if op == cfaFrame || op == cfaFrameSigned || op == cfaFrameRegister {
		m.frame.kind, m.frame.register = fromRegister, c.leb(false)
	}
	switch op {
	case cfaFrame, cfaFrameOffset:
		m.frame.offset = c.leb(false)
	case cfaFrameSigned, cfaFrameOffsetSig:
		m.frame.offset = c.leb(true) * m.format.dataUnit
	case cfaFrameComputed:
		m.frame.kind, m.frame.expression = fromExpression, c.take(c.leb(false)).rest
	}
}

func (m *ruleMachine) defineRegister(n, op uint64, c *cursor) {
	var r rule
	n = c.class.register(n)
	switch op {
	case cfaSameValue:
	case cfaUndefined:
		r.kind = undefined
	case cfaRestore, cfaRestoreLong:
		r = m.initial.registers[n%registerCount]
	case cfaRegister:
		r = rule{kind: fromRegister, register: c.leb(false)}
	case cfaOffset, cfaOffsetLong, cfaOffsetSigned:
		r = rule{kind: fromFrame, saved: true, offset: c.leb(op == cfaOffsetSigned) * m.format.dataUnit}
	case cfaValue, cfaValueSigned:
		r = rule{kind: fromFrame, offset: c.leb(op == cfaValueSigned) * m.format.dataUnit}
	case cfaComputed, cfaValueComputed:
		r = rule{kind: fromExpression, saved: op == cfaComputed, expression: c.take(c.leb(false)).rest}
	default:
		c.fail()
	}
	// No frame is found through a vector register.
	if n < registerCount {
		m.registers[n] = r
	}
}
