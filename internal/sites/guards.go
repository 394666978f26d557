package sites

import (
	"slices"
	"strings"
)

// Lazy initialisation is a race even where it is correct: which thread does the work, and how
// many do, depends on the schedule. If the work has an effect, the guard must be ordered.

func (m *module) orderGuards() {
	m.markEffects()
	for refs := range m.globals {
		if isFlag(refs) && !slices.ContainsFunc(refs, func(r reference) bool { return r.from.any(inMalloc | inMutex) }) {
			m.orderGlobalGuard(refs)
		}
	}
	m.orderFlagsSetByClosures()
	for _, fn := range m.functions {
		if fn.any(hasStore) && !fn.any(inMalloc|inMutex) && fn.takesLock() {
			m.orderDoubleChecks(fn)
		}
	}
}

// markEffects sets hasEffect on the functions that have a site or a system call, or may call one that does.
func (m *module) markEffects() {
	todo := slices.Collect(m.with(hasSyscall | hasUnknownCall))
	for addr := range m.sites {
		todo = append(todo, m.functionAt(addr))
	}
	for ; len(todo) > 0; todo = todo[1:] {
		if fn := todo[0]; !fn.any(hasEffect) {
			fn.traits |= hasEffect
			todo = append(todo, fn.callers...)
		}
	}
}

// guarded calls visit for each branch on the state of a word, with the blocks that run on one side of it only.
func (m *module) guarded(b *body, isGuard func(pointer) bool, visit func(guard pointer, branch int, arm []bool)) {
	for n := range b.graph {
		for _, p := range b.graph[n].tested {
			if b.graph[n].testsState && !p.indexed && isGuard(p) && m.work.Spend(len(b.graph)+len(b.accesses)) {
				for _, arm := range b.graph.arms(n) {
					visit(p, n, arm)
				}
			}
		}
	}
}

// isFinaliser recognises the function that the compiler adds to run a module's destructors, which only
// the loader calls. It has no unwind record, and a site outside those is slow to check.
func (b *body) isFinaliser() bool {
	return slices.ContainsFunc(b.calls, func(c call) bool { return c.name == "__cxa_finalize" })
}

func (b *body) writesIn(arm []bool, p pointer) bool {
	return b.has(func(a *access) bool { return arm[a.block] && a.writes && slices.Contains(a.at, p) })
}

func (b *body) callsIn(arm []bool, test func(call) bool) bool {
	return slices.ContainsFunc(b.calls, func(c call) bool { return arm[c.block] && test(c) })
}

func (m *module) hasEffectIn(b *body, arm []bool) bool {
	for n := range b.graph {
		if arm[n] && b.graph[n].synchronises {
			return true
		}
	}
	return b.callsIn(arm, func(c call) bool { return c.fn == nil || c.fn.any(hasEffect) }) ||
		b.has(func(a *access) bool { return arm[a.block] && m.isOrdered(a) })
}

// orderGlobalGuard declares a global that is tested and then, on one side only, set along with some effect.
func (m *module) orderGlobalGuard(refs []reference) {
	var setters []*function
	for _, r := range refs {
		if r.use.writes() {
			setters = append(setters, r.from)
		}
	}
	setters = distinct(setters)
	sets := func(fn *function) bool { return slices.Contains(setters, fn) }
	for _, r := range refs {
		if r.use != loads || !r.from.any(hasEffect) || !sets(r.from) && !slices.ContainsFunc(r.from.callees, sets) {
			continue
		}
		w, b := word{globalPointer(r.to), r.size}, m.bodyOf(r.from)
		if b.isFinaliser() {
			continue
		}
		m.guarded(b, func(p pointer) bool { return p == w.pointer }, func(_ pointer, branch int, arm []bool) {
			if !b.locksBefore(branch) && (b.writesIn(arm, w.pointer) || b.callsIn(arm, func(c call) bool { return sets(c.fn) })) && m.hasEffectIn(b, arm) {
				m.share(r.from, w)
			}
		})
	}
}

func isLock(name string) bool {
	return strings.HasSuffix(name, "_lock") || strings.HasSuffix(name, "_wrlock")
}

func (fn *function) takesLock() bool {
	return fn.any(hasAtomic) || fn.calls(isLock) || slices.ContainsFunc(fn.callees, isLockFunction)
}

func isLockFunction(fn *function) bool {
	return fn.any(inMutex) || fn.any(hasAtomic) && fn.any(namesFutex)
}

func (c call) locks() bool { return c.is(isLock) || c.fn != nil && isLockFunction(c.fn) }

// orderDoubleChecks finds a word in an object that fn tests under a lock and then sets, and
// that fn or a caller has tested before, with no lock, to decide whether to take it.
func (m *module) orderDoubleChecks(fn *function) {
	b := m.bodyOf(fn)
	m.guarded(b, func(p pointer) bool { return p.root.isObject() && m.work.Spend(len(b.accesses)) && b.writes(p) },
		func(guard pointer, branch int, arm []bool) {
			if len(b.graph[branch].tested) > 1 || !b.writesIn(arm, guard) || !m.hasEffectIn(b, arm) {
				return
			}
			if m.checksBefore(b, guard, branch) || b.locksBefore(branch) && m.callerChecks(fn, guard) {
				for a := range b.all {
					if slices.Contains(a.at, guard) {
						m.share(fn, word{guard, a.size})
					}
				}
			}
		})
}

// locksBefore reports whether a lock is taken in a block or shortly before it.
func (b *body) locksBefore(n int) bool {
	const maxDistance = 3
	near := make([]bool, len(b.graph))
	blocks := []int{n}
	for range maxDistance {
		var before []int
		for _, n := range blocks {
			if !near[n] {
				near[n], before = true, append(before, b.graph[n].before...)
			}
		}
		blocks = before
	}
	return b.callsIn(near, call.locks) || b.has(func(a *access) bool { return near[a.block] && a.swaps })
}

func (m *module) checksBefore(b *body, guard pointer, second int) bool {
	found := false
	if b.locksBefore(second) {
		m.guarded(b, func(p pointer) bool { return p == guard }, func(_ pointer, first int, arm []bool) {
			found = found || arm[second] && !b.locksBefore(first)
		})
	}
	return found
}

func (m *module) callerChecks(fn *function, guard pointer) bool {
	n, ok := m.roots.anchor(guard).root.argumentIndex()
	if !ok {
		return false
	}
	found := false
	for _, caller := range fn.callers {
		b := m.bodyOf(caller)
		for _, c := range b.calls {
			if c.fn != fn || found {
				continue
			}
			passed := func(p pointer) bool {
				return slices.ContainsFunc(c.arguments[n], func(arg pointer) bool { return m.roots.rebase(guard, argument(n), arg) == p })
			}
			m.guarded(b, passed, func(_ pointer, _ int, arm []bool) { found = found || arm[c.block] })
		}
	}
	return found
}
