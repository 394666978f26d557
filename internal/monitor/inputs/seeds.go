package inputs

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"

	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/x86"
)

// seedKey is a secret of the run, which no replica sees.
type seedKey []byte

func newSeedKey(random *rand.Rand) (key seedKey) {
	for len(key) < sha256.Size {
		key = binary.LittleEndian.AppendUint64(key, random.Uint64())
	}
	return key
}

// numberFor returns the random number that replaces one of the leader's values, and tells nothing of
// it. Code may use one address twice, as Lua does to seed its generator and to return that seed.
func (key seedKey) numberFor(value uint64) uint64 {
	mac := hmac.New(sha256.New, key)
	mac.Write(binary.LittleEndian.AppendUint64(nil, value))
	return binary.LittleEndian.Uint64(mac.Sum(nil))
}

// supplySeed runs an instruction that would make an address into a seed, with the same random
// number for that address in every replica.
func (s *Source) supplySeed(threads replica.Group) error {
	threads.Set().Trace("seed")
	seed, err := s.seedFor(threads.Leader())
	if err != nil {
		return err
	}
	return threads.Each(func(t replica.Stopped) error {
		in := &t.Arrival().Input
		if !useSeed(t, in, seed) {
			return t.Unreachable()
		}
		skip(t, in)
		return nil
	})
}

func (s *Source) seedFor(leader replica.Stopped) (uint64, error) {
	in := &leader.Arrival().Input
	if source, ok := in.Source(); ok {
		return s.seedKey.numberFor(*leader.Edit().General(source)), nil
	}
	if in.IsLEA() {
		return s.seedKey.numberFor(uint64(operandOf(leader, in))), nil
	}
	if !in.IsLoad() {
		return s.random.Uint64(), nil
	}
	value, ok := leader.ABI().LoadPointer(leader, operandOf(leader, in))
	if !ok {
		return 0, leader.Unreachable()
	}
	return s.seedKey.numberFor(uint64(value)), nil
}

// useSeed does what one thread's instruction would, and reports whether its memory could be written.
func useSeed(t replica.Stopped, in *x86.Inst, seed uint64) bool {
	regs := t.Edit()
	target := in.Reg()
	if rm, ok := in.RM(); ok && in.Defines().Has(rm) {
		target = rm
	}
	if in.OperandSize() == 4 {
		seed = uint64(uint32(seed))
	}
	switch op, isArithmetic := in.Arithmetic(); {
	case in.Flow().IsCall():
		regs.SetResult(int64(seed))
	case !in.HasModRM():
		// It pushes the size of a pointer whose bytes are a seed. The pointer is still needed, so it cannot
		// be replaced; but none of its bytes need be read.
		return push(t, 0)
	case in.IsStore() && in.HasMem():
		size := in.OperandSize()
		return t.Write(operandOf(t, in), binary.LittleEndian.AppendUint64(nil, seed)[:size]) == size
	case isArithmetic && op == x86.Xor:
		*regs.General(target) ^= seed
	default:
		*regs.General(target) = seed
	}
	return true
}

func push(t replica.Stopped, value uint64) bool {
	regs := t.Edit()
	regs.SetSP(regs.SP() - mem.Addr(t.ABI().WordSize))
	return t.ABI().StoreWord(t, regs.SP(), value)
}

// operandOf returns the address that the thread's instruction names.
func operandOf(t replica.Stopped, in *x86.Inst) mem.Addr {
	regs := t.Regs()
	return regs.Address(in)
}
