package monitor

import (
	"tandem/internal/mem"
	"tandem/internal/x86"
)

const addressSize = 8

// supplySeed gives every replica the same random number, where the instruction that they have
// come to would have put an address: in a register, or in the frame.
func (s *set) supplySeed() error {
	seed := s.m.random.Uint64()
	s.trace("seed")
	return each(s.threads, func(t *thread) error {
		slot, _ := t.input.Mem()
		switch shifted, isShift := t.input.RM(); {
		case isShift:
			*t.regs.General(uint8(shifted)) = seed
		case !t.input.IsStore():
			*t.regs.General(uint8(t.input.Reg())) = seed
		case !mem.Store(t, mem.Addr(*t.regs.General(uint8(slot.Base))+uint64(slot.Disp)), seed):
			return t.unreachable()
		}
		t.present(t.regs.PC().Add(uint64(t.input.Len)))
		return nil
	})
}

// halveSeed stands in for an instruction that pushes the size of a pointer whose bytes are a seed.
// The pointer is still needed, so it cannot be replaced; but its low half agrees in all replicas.
func (s *set) halveSeed() error {
	s.trace("seed")
	return each(s.threads, func(t *thread) error {
		t.regs.Rsp -= addressSize
		if !mem.Store(t, t.regs.SP(), uint64(addressSize/2)) {
			return t.unreachable()
		}
		t.present(t.regs.PC().Add(uint64(t.input.Len)))
		return nil
	})
}

// supplyResult returns from an implicit-input function, with the leader's result in every replica.
func (s *set) supplyResult() error {
	result := s.leader().regs.Rax
	s.space.timestamps++ // The agent takes both over together.
	s.trace("implicit input")
	return each(s.threads, func(t *thread) error {
		caller, ok := mem.Load[mem.Addr](t, t.regs.SP())
		if !ok {
			return t.unreachable()
		}
		t.regs.Rax = result
		t.regs.Rsp += addressSize
		t.present(caller)
		return nil
	})
}

// supplyHash runs the XOR that ends a pointer hash, with the leader's result in every replica.
func (s *set) supplyHash(to, from x86.Reg) error {
	regs := &s.leader().regs
	hash := uint32(*regs.General(uint8(to)) ^ *regs.General(uint8(from)))
	s.space.timestamps++
	s.trace("implicit input")
	for _, t := range s.threads {
		*t.regs.General(uint8(to)) = uint64(hash)
		t.present(t.regs.PC().Add(uint64(t.input.Len)))
	}
	return nil
}

// supplyImplicit emulates an instruction that is an input only because of where it is.
func (s *set) supplyImplicit() error {
	in := &s.leader().input
	switch to, from, isFold := in.Fold(); {
	case isFold:
		return s.supplyHash(to, from)
	case in.Flow() == x86.Return:
		return s.supplyResult()
	case !in.HasModRM():
		return s.halveSeed()
	}
	return s.supplySeed()
}
