package inputs

import (
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/sites"
	"tandem/internal/x86"
)

// supplyImplicit emulates an instruction that is an input only because of where it is.
func (s *Source) supplyImplicit(threads replica.Group) (agentCould bool, err error) {
	in, leaders := &threads.Leader().Arrival().Input, threads.Leader().Regs()
	sp := space.Of(threads.Set().Process())
	if place, ok := sp.PlaceOf(threads.Leader().PC(), 0); ok {
		switch kind, ok := place.Tuning().SeedAt(place.At); {
		case !ok:
		case kind == sites.Seed:
			return false, s.supplySeed(threads)
		case kind == sites.Remainder:
			to, from, _ := in.Difference()
			supplyHash(threads, to, *leaders.General(to)-*leaders.General(from))
			return false, nil
		case kind == sites.Scratch:
			return false, threads.Each(callCalloc)
		default:
			return false, threads.Each(func(t replica.Stopped) error { return startQuery(t, kind, !sp.Settings.SharesWithX) })
		}
	}
	if to, from, isFold := in.Fold(); isFold {
		supplyHash(threads, to, *leaders.General(to)^*leaders.General(from))
		return true, nil
	}
	return true, supplyResult(threads)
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
		regs.SetSP(regs.SP().Add(t.ABI().WordSize + uint64(uint16(t.Arrival().Input.Imm))))
		t.Present(caller)
		return nil
	})
}

// supplyHash skips the instruction that ends a pointer hash, with the leader's result in every replica.
func supplyHash(threads replica.Group, to x86.Reg, hash uint64) {
	threads.Set().Trace("implicit input")
	for t := range threads.All() {
		*t.Edit().General(to) = uint64(uint32(hash))
		skip(t, &t.Arrival().Input)
	}
}
