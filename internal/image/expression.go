package image

import "tandem/internal/mem"

// The operations (DW_OP_*) that unwind tables use, for PLTs, signal frames and realigned stacks.
// None branches, so an expression's length bounds its work.
const (
	exprLoad         = 0x06
	exprConst1       = 0x08 // to exprConst8Signed: each size, unsigned and then signed
	exprConst8Signed = 0x0f
	exprConst        = 0x10
	exprConstSigned  = 0x11
	exprAnd          = 0x1a
	exprMinus        = 0x1c
	exprMultiply     = 0x1e
	exprPlus         = 0x22
	exprPlusConst    = 0x23
	exprShiftLeft    = 0x24
	exprAtLeast      = 0x2a
	exprLiteral      = 0x30 // plus a number below exprRange
	exprRegister     = 0x70 // plus a register's number
	exprRange        = 32

	maxExpression = 64
)

var binaryOps = map[uint64]func(a, b uint64) uint64{
	exprAnd:       func(a, b uint64) uint64 { return a & b },
	exprMinus:     func(a, b uint64) uint64 { return a - b },
	exprMultiply:  func(a, b uint64) uint64 { return a * b },
	exprPlus:      func(a, b uint64) uint64 { return a + b },
	exprShiftLeft: func(a, b uint64) uint64 { return a << b },
	exprAtLeast: func(a, b uint64) uint64 {
		if int64(a) >= int64(b) {
			return 1
		}
		return 0
	},
}

// evaluate runs an expression on a stack that starts with one value.
func (of *class) evaluate(expression []byte, first uint64, regs *Registers, memory mem.Memory) (uint64, bool) {
	c, stack := of.fields(expression), []uint64{first}
	ok := len(expression) <= maxExpression
	for ok && len(c.rest) > 0 {
		op, top := c.fixed(1), len(stack)-1
		switch combine := binaryOps[op]; {
		case combine != nil && top > 0:
			stack = append(stack[:top-1], combine(stack[top-1], stack[top]))
		case op == exprLoad:
			stack[top], ok = LoadWord(of.mode, memory, stack[top])
		case op == exprPlusConst:
			stack[top] += c.leb(false)
		default:
			var value uint64
			value, ok = pushedBy(op, &c, regs)
			stack = append(stack, value)
		}
	}
	return stack[len(stack)-1], ok && !c.failed
}

func pushedBy(op uint64, c *cursor, regs *Registers) (uint64, bool) {
	switch {
	case op-exprLiteral < exprRange:
		return op - exprLiteral, true
	case op-exprRegister < exprRange:
		value, ok := regs.get(c.class.register(op - exprRegister))
		return value + c.leb(true), ok
	case op == exprConst || op == exprConstSigned:
		return c.leb(op == exprConstSigned), true
	case exprConst1 <= op && op <= exprConst8Signed:
		size := uint64(1) << ((op - exprConst1) / 2)
		value := c.fixed(size)
		if spare := 64 - 8*size; op&1 != 0 {
			value = uint64(int64(value<<spare) >> spare)
		}
		return value, true
	}
	return 0, false
}
