package inputs

import (
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/x86"
)

// supplyImplicit emulates an instruction that is an input only because of where it is.
func (s *Source) supplyImplicit(threads replica.Group) (agentCould bool, err error) {
	in := &threads.Leader().Arrival().Input
	switch to, from, isFold := in.Fold(); {
	case isFold:
		supplyHash(threads, to, from)
		return true, nil
	case in.Flow() == x86.Return:
		return true, supplyResult(threads)
	case !in.HasModRM():
		return false, halveSeed(threads)
	}
	return false, supplySeed(threads, s.random.Uint64())
}

// supplySeed gives every replica the same random number, where the instruction that they have
// come to would have put an address: in a register, or in the frame.
func supplySeed(threads replica.Group, seed uint64) error {
	threads.Set().Trace("seed")
	return threads.Each(func(t replica.Stopped) error {
		in, regs := &t.Arrival().Input, t.Edit()
		slot, _ := in.Mem()
		switch shifted, isShift := in.RM(); {
		case isShift:
			*regs.General(shifted) = seed
		case !in.IsStore():
			*regs.General(in.Reg()) = seed
		case !t.ABI().StoreWord(t, mem.Addr(*regs.General(slot.Base)+uint64(slot.Disp)), seed):
			return t.Unreachable()
		}
		skip(t, in)
		return nil
	})
}

// halveSeed stands in for an instruction that pushes the size of a pointer whose bytes are a seed.
// The pointer is still needed, so it cannot be replaced; but its low half agrees in all replicas.
func halveSeed(threads replica.Group) error {
	threads.Set().Trace("seed")
	return threads.Each(func(t replica.Stopped) error {
		regs, word := t.Edit(), t.ABI().WordSize
		if regs.SetSP(regs.SP() - mem.Addr(word)); !t.ABI().StoreWord(t, regs.SP(), word/2) {
			return t.Unreachable()
		}
		skip(t, &t.Arrival().Input)
		return nil
	})
}

// supplyResult returns from an implicit-input function, with the leader's result in every replica.
func supplyResult(threads replica.Group) error {
	result := threads.Leader().Edit().Result()
	threads.Set().Trace("implicit input")
	return threads.Each(func(t replica.Stopped) error {
		regs := t.Edit()
		caller, ok := t.ABI().LoadPointer(t, regs.SP())
		if !ok {
			return t.Unreachable()
		}
		regs.SetResult(result)
		regs.SetSP(regs.SP().Add(t.ABI().WordSize))
		t.Present(caller)
		return nil
	})
}

// supplyHash runs the XOR that ends a pointer hash, with the leader's result in every replica.
func supplyHash(threads replica.Group, to, from x86.Reg) {
	leaders := threads.Leader().Regs()
	hash := uint32(*leaders.General(to) ^ *leaders.General(from))
	threads.Set().Trace("implicit input")
	for t := range threads.All() {
		*t.Edit().General(to) = uint64(hash)
		skip(t, &t.Arrival().Input)
	}
}
