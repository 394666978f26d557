package sites

import (
	"slices"
	"strings"

	"tandem/internal/image"
)

func waitsForCondition(name string) bool {
	return strings.HasPrefix(name, "pthread_cond_") && strings.HasSuffix(name, "wait") || strings.HasPrefix(name, "_ZNSt18condition_variable4wait")
}

func signalsCondition(name string) bool {
	return name == "pthread_cond_signal" || name == "pthread_cond_broadcast" || strings.HasPrefix(name, "_ZNSt18condition_variable10notify_")
}

// orderStopFlags finds a worker's flag that is set under a lock, but that the worker also tests
// without it, between jobs. The stores are those of a constant, with the flag's size and
// offset, in functions that wake a worker.
func (m *module) orderStopFlags() {
	flags := map[field]bool{}
	for fn := range m.with(hasLoop) {
		if !fn.calls(waitsForCondition) {
			continue
		}
		b := m.bodyOf(fn)
		unlocked := b.unlockedAccesses()
		for _, loop := range b.graph.loops(func(int) bool { return true }) {
			for a := range m.exitLoads(b, loop) {
				w := word{a.at[0], a.size}
				isFlag := a.lone && !a.local && m.mayBeShared(w.pointer) && !b.writes(w.pointer)
				if !isFlag || !unlocked(a) || !b.has(func(other *access) bool { return other.touches(w) && !unlocked(other) }) {
					continue
				}
				m.shareAccess(fn, a)
				if f, ok := fieldOf(w); ok {
					flags[f] = true
				}
			}
		}
	}
	for _, fn := range m.functions {
		if len(flags) == 0 || !fn.calls(signalsCondition) {
			continue
		}
		for a := range m.bodyOf(fn).all {
			for w := range a.words {
				if f, ok := fieldOf(w); ok && flags[f] && (a.sets || a.clears) && !a.local && m.mayBeShared(w.pointer) {
					m.shareAccess(fn, a)
				}
			}
		}
	}
}

// unlockedAccesses returns a test for the accesses that some path reaches with no mutex held.
func (b *body) unlockedAccesses() func(*access) bool {
	callsIn := make([][]call, len(b.graph))
	for _, c := range b.calls {
		callsIn[c.block] = append(callsIn[c.block], c)
	}
	// free says whether that is so at an address in a block, given whether it is at its start.
	free := func(block int, before image.Vaddr, atStart bool) bool {
		for _, c := range callsIn[block] {
			if c.addr < before {
				atStart = atStart && !c.named("pthread_mutex_lock") || c.named("pthread_mutex_unlock")
			}
		}
		return atStart
	}
	const end = ^image.Vaddr(0)
	starts := make([]bool, len(b.graph))
	var todo []int
	reach := func(blocks ...int) {
		for _, n := range blocks {
			if !starts[n] {
				starts[n], todo = true, append(todo, n)
			}
		}
	}
	for n := range b.graph {
		if n == 0 {
			reach(0)
		}
		if free(n, end, false) {
			reach(b.graph[n].next...)
		}
	}
	for i := 0; i < len(todo); i++ {
		if free(todo[i], end, true) {
			reach(b.graph[todo[i]].next...)
		}
	}
	return func(a *access) bool { return free(a.block, a.addr, starts[a.block]) }
}

func isJoin(name string) bool {
	return name == "pthread_join" || name == "thrd_join" || name == "_ZNSt6thread4joinEv"
}

// orderDoneFlags finds the flag by which a worker says, with no lock, that it can be joined. The stores
// are those of a constant, with the flag's size and offset, in functions that only a pointer leads to.
func (m *module) orderDoneFlags() {
	const widestFlag = 4
	setters := map[field][]*function{}
	for fn := range m.with(hasCall) {
		for _, f := range fn.setFields {
			if len(fn.callers) == 0 && f.size <= widestFlag {
				setters[f] = append(setters[f], fn)
			}
		}
	}
	for _, fn := range m.functions {
		if !fn.calls(isJoin) {
			continue
		}
		b := m.bodyOf(fn)
		m.guarded(b, func(p pointer) bool { return p.root.isObject() }, func(flag pointer, branch int, arm []bool) {
			if !b.callsIn(arm, func(c call) bool { return c.is(isJoin) }) {
				return
			}
			for a := range b.all {
				if a.block == branch && !a.writes && slices.Contains(a.at, flag) && m.orderLastStores(setters, field{flag.offset, a.size}) {
					m.order(a)
				}
			}
		})
	}
}

// orderLastStores orders each store that sets a field and ends its block's work, and reports whether there is one.
func (m *module) orderLastStores(setters map[field][]*function, f field) (found bool) {
	for _, fn := range setters[f] {
		b := m.bodyOf(fn)
		for a := range b.all {
			if a.sets && a.namesField(map[field]bool{f: true}) && m.work.Spend(len(b.accesses)) &&
				!b.has(func(next *access) bool {
					return next.block == a.block && next.addr > a.addr && next.writes && !next.local
				}) {
				m.order(a)
				found = true
			}
		}
	}
	return found
}
