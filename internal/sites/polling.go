package sites

import "slices"

func isSleep(name string) bool {
	return slices.Contains([]string{"nanosleep", "clock_nanosleep", "usleep", "sleep", "thrd_sleep", "g_usleep"}, name)
}

func isWait(name string) bool { return isSleep(name) || isYield(name) }

// waits reports whether a call does nothing but let time pass.
func (m *module) waits(c callee) bool {
	const maxDepth = 3
	return c.is(isWait) || c.fn != nil && c.fn.Size() < m.maxWrapper && anyWithin([]*function{c.fn}, maxDepth, func(fn *function) bool {
		return fn.Size() < m.maxWrapper && (fn.all(hasSyscall|namesSleep) || fn.calls(isWait))
	})
}

// orderPolling finds the words that loops wait on, where no atomic op need be near.
func (m *module) orderPolling() {
	for fn := range m.with(hasLoop) {
		if fn.calls(isWait) || slices.ContainsFunc(fn.callees, func(c *function) bool { return m.waits(callee{fn: c}) }) {
			m.orderWaitLoops(fn)
		}
	}
	for refs := range m.globals {
		if !isFlag(refs) {
			continue
		}
		for _, r := range refs {
			if r.use == loads && r.from.any(hasLoop) && !r.from.any(inMalloc|inMutex) {
				m.orderFlagLoops(r.from, word{globalPointer(r.to), r.size})
			}
		}
	}
}

// orderWaitLoops declares the words that end a loop which only sleeps or yields.
func (m *module) orderWaitLoops(fn *function) {
	b := m.bodyOf(fn)
	busy, waiting := make([]bool, len(b.graph)), make([]bool, len(b.graph))
	for _, c := range b.calls {
		waits := m.waits(c.callee)
		waiting[c.block] = waiting[c.block] || waits
		busy[c.block] = busy[c.block] || !waits && !c.named("__errno_location")
	}
	for _, loop := range b.graph.loops(func(n int) bool { return !busy[n] && !b.graph[n].computes }) {
		if slices.ContainsFunc(loop, func(n int) bool { return waiting[n] }) {
			for a := range m.exitLoads(b, loop) {
				m.shareAwaited(fn, a)
			}
		}
	}
}

// exitLoads yields a loop's loads from one fixed place that decide whether it ends, and that it does not write.
func (m *module) exitLoads(b *body, loop []int) func(yield func(*access) bool) {
	tested := b.graph.exitTests(loop)
	slices.Sort(loop)
	inside := func(a *access) bool { _, ok := slices.BinarySearch(loop, a.block); return ok }
	return func(yield func(*access) bool) {
		for _, p := range tested {
			uses := b.usesOf(p.root).accesses
			if p.root == thread || !m.work.Spend(len(uses)) ||
				slices.ContainsFunc(uses, func(a *access) bool { return a.writes && inside(a) && slices.Contains(a.at, p) }) {
				continue
			}
			for _, a := range uses {
				if len(a.at) == 1 && a.at[0] == p && inside(a) && !yield(a) {
					return
				}
			}
		}
	}
}

func (m *module) shareAwaited(fn *function, a *access) {
	const widestFlag = 4
	m.shareAccess(fn, a)
	m.learnAccess(fn, a)
	if f, ok := fieldOf(word{a.at[0], a.size}); ok && a.size <= widestFlag {
		m.layouts.awaited[f] = true
	}
}

// exitTests returns the places whose values decide whether a loop ends.
func (g graph) exitTests(loop []int) pointers {
	inside := make(map[int]bool, len(loop))
	for _, n := range loop {
		inside[n] = true
	}
	var tested pointers
	for _, n := range loop {
		if slices.ContainsFunc(g[n].next, func(next int) bool { return !inside[next] }) {
			tested = append(append(tested, g[n].tested...), g[n].testedLocal...)
		}
	}
	return tested
}

// isFlag reports whether a global is used like a flag or a lazily set value: never computed
// with, and set in few places, or else as often as a double check is inlined. A global that
// is read all over and hardly set is a mode, and would cost too much.
func isFlag(refs []reference) bool {
	const fewStores, maxLoadsPerStore = 4, 24
	var count [modifies + 1]int
	for _, r := range refs {
		count[r.use]++
	}
	stores := count[storesConstant] + count[storesValue]
	if count[modifies] > 0 || stores == 0 || count[loads] > maxLoadsPerStore*stores {
		return false
	}
	return stores <= fewStores || count[loads] == 2*stores
}

// orderFlagLoops declares a global that ends a loop which cannot have changed it: either the
// loop does nothing at all, or the global is a flag that other functions set to constants.
func (m *module) orderFlagLoops(fn *function, w word) {
	const maxSpinBlocks = 3
	b := m.bodyOf(fn)
	g := b.graph
	if !slices.ContainsFunc(g, func(blk block) bool { return slices.Contains(blk.tested, w.pointer) }) {
		return
	}
	ends := func(loop []int) bool { return slices.Contains(g.exitTests(loop), w.pointer) && b.loadsIn(loop, w) }
	idle := g.loops(func(n int) bool { return !g[n].calls && !g[n].stores && !g[n].computes })
	if slices.ContainsFunc(idle, func(loop []int) bool { return len(loop) <= maxSpinBlocks && ends(loop) && b.onlyLoads(loop, w) }) {
		m.share(fn, w)
		return
	}
	refs := m.referencesIn(vaddr(w.offset), vaddr(w.offset))
	if slices.ContainsFunc(refs, func(r reference) bool {
		return r.use == storesValue || r.use.writes() && r.from == fn || r.from.any(inMalloc|inMutex)
	}) {
		return
	}
	if slices.ContainsFunc(g.loops(func(n int) bool { return !g[n].computes }), ends) {
		m.share(fn, w)
	}
}

func (b *body) loadsIn(loop []int, w word) bool {
	return b.has(func(a *access) bool { return a.touches(w) && slices.Contains(loop, a.block) })
}

func (b *body) onlyLoads(loop []int, w word) bool {
	return !b.has(func(a *access) bool { return !a.touches(w) && slices.Contains(loop, a.block) })
}
