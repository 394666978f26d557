package sites

import (
	"slices"

	"tandem/internal/image"
)

// orderPublications finds the release store in "publish, then look for waiters", the way in
// which channels hand over a slot. The store's address comes through memory, from wherever
// the slot was claimed, so nothing links it to the loop that waits for it. What gives it
// away is the test of an ordered flag that comes next, inline or at the start of a callee.
func (m *module) orderPublications() {
	var notifiers []*function
	for fn := range m.with(hasAtomic) {
		b := m.bodyOf(fn)
		for a := range b.all {
			if !m.testsOrderedFlag(b, a) {
				continue
			}
			m.orderStoreBefore(b, a.block, a.addr)
			if a.block == 0 {
				notifiers = append(notifiers, fn)
			}
		}
	}
	for _, fn := range distinct(notifiers) {
		for _, caller := range fn.callers {
			b := m.bodyOf(caller)
			for _, c := range b.calls {
				if c.fn == fn {
					m.orderStoreBefore(b, c.block, c.addr)
				}
			}
		}
	}
}

func (m *module) testsOrderedFlag(b *body, a *access) bool {
	return a.size == 1 && !a.writes && m.isOrdered(a) && slices.ContainsFunc(a.at, func(p pointer) bool {
		return p.root.isObject() && slices.Contains(b.graph[a.block].tested, p)
	})
}

// orderStoreBefore orders the last store to an object that a block makes before an address.
func (m *module) orderStoreBefore(b *body, block int, before image.Vaddr) {
	var last *access
	for a := range b.all {
		if m.work.Spend(1) && a.block == block && a.addr < before && a.writes && !a.at.from(stack) {
			last = a
		}
	}
	if last != nil && slices.ContainsFunc(last.at, m.mayBeShared) {
		m.order(last)
	}
}

// orderReleases finds, by size and offset, the stores that end another thread's wait: any that
// sets an awaited flag, and the one in a function that does nothing but free a spin lock.
func (m *module) orderReleases() {
	const maxUnlock = 24
	for fn := range m.with(hasStore) {
		if fn.any(inMalloc | inMutex) {
			continue
		}
		if slices.ContainsFunc(fn.setFields, func(f field) bool { return m.layouts.awaited[f] }) {
			// What a longer function stores at the start of its first argument is the tag of its result.
			m.orderAll(fn, func(a *access) bool {
				return a.sets && a.namesField(m.layouts.awaited) && (fn.Size() <= maxUnlock || !slices.Contains(a.at, argument(0)))
			})
		}
		if fn.Size() <= maxUnlock && !fn.any(hasCall) && m.touchesOneWord(fn) {
			m.orderAll(fn, func(a *access) bool { return (a.sets || a.clears) && a.namesField(m.layouts.spun) })
		}
	}
}

// touchesOneWord does not count the loads of arguments.
func (m *module) touchesOneWord(fn *function) bool {
	count := 0
	for a := range m.bodyOf(fn).all {
		if !a.local || !m.usesStack() {
			count++
		}
	}
	return count == 1
}
