package sites

import "slices"

// The rules for glibc rest on its ABI and its messages, not on names or addresses, so they
// hold for any build of it, and for a stripped program that has it linked in.

func (m *module) orderGlibc() {
	if !m.traits.any(usesThreadBlock) {
		return
	}
	m.orderMutexes()
	m.orderMalloc()
	m.orderCachesByReference()
}

// orderMutexes sets the code of pthread mutexes apart from the broad rules. All of a mutex but
// its lock word is either constant or protected by it, and the fast path must stay cheap.
func (m *module) orderMutexes() {
	kind, spins := word{argument(0).plus(m.mutexKind), 4}, word{argument(0).plus(0x14), 2}
	for fn := range m.with(masksMutexKind) {
		if !fn.all(hasAtomic | usesThreadBlock) {
			continue
		}
		b := m.bodyOf(fn)
		if !b.has(func(a *access) bool { return a.touches(kind) }) {
			continue
		}
		fn.traits |= inMutex
		// An adaptive mutex reads its estimate of how long to spin before it has the lock.
		m.reachWord(fn, spins, reach{})
	}
}

func (m *module) orderMalloc() {
	const maxGap = 0x2000
	core := m.mentioning("malloc(): ", "free(): ", "realloc(): ", "malloc_consolidate(): ", "munmap_chunk(): ",
		"corrupted size vs. prev_size", "break adjusted to free malloc space", "arena.c", "malloc.c")
	// The public functions lie around the ones that can fail.
	members := slices.Clone(core)
	for _, fn := range core {
		members = append(members, fn.callees...)
	}
	allocator := m.span(distinct(members), maxGap)
	for _, fn := range allocator {
		fn.traits |= inMalloc
	}
	for _, fn := range allocator {
		m.orderFastChunks(fn)
	}
	m.orderMallocGlobals()
}

// orderFastChunks finds an arena's have_fastchunks: the int before the fast bins, which are
// the only pointers in an arena that atomic ops change. Callers test it before they pass the arena in.
func (m *module) orderFastChunks(fn *function) {
	isBin := func(p pointer) bool { return p.root == argument(0).root && p != argument(0) }
	if !m.bodyOf(fn).has(func(a *access) bool { return a.atomic && a.size == m.word && slices.ContainsFunc(a.at, isBin) }) {
		return
	}
	orderFlag := func(in *function, arena pointer) {
		m.orderAll(in, func(a *access) bool { return a.size == 4 && slices.Contains(a.at, arena.plus(8)) })
	}
	orderFlag(fn, argument(0))
	for _, caller := range fn.callers {
		for _, c := range m.bodyOf(caller).calls {
			if c.fn != fn {
				continue
			}
			for _, arena := range c.arguments[0] {
				orderFlag(caller, arena)
			}
		}
	}
}

// orderMallocGlobals declares the globals that the allocator writes as it runs. Those that
// only start-up and mallopt write are read on the fast paths, and must stay unordered.
func (m *module) orderMallocGlobals() {
	running := make(map[*function]bool)
	for refs := range m.globals {
		for _, r := range refs {
			if r.from.any(inMalloc) && r.use.writes() && r.size > 1 && slices.ContainsFunc(refs, func(o reference) bool {
				return o.from == r.from && o.use == loads
			}) {
				running[r.from] = !m.startsMalloc(r.from)
			}
		}
	}
	arena := m.mainArena()
	for _, r := range m.references {
		if running[r.from] && r.use > storesConstant && r.size > 1 && !arena(r) {
			m.share(r.from, word{globalPointer(r.to), r.size})
		}
	}
}

// startsMalloc reports whether fn is the allocator's set-up, which draws the key of the
// thread caches and sets a flag to say that it has run.
func (m *module) startsMalloc(fn *function) bool {
	draws := func(f *function) bool { return f.all(hasSyscall | namesGetrandom) }
	return draws(fn) || slices.ContainsFunc(fn.callees, draws) ||
		m.bodyOf(fn).has(func(a *access) bool { return a.writes && a.size == 1 && a.at.from(absolute) })
}

// mainArena returns a test for mentions of the main arena, which its lock protects. It is
// the global whose address the allocator takes most.
func (m *module) mainArena() func(reference) bool {
	var start reference
	most := 0
	for refs := range m.globals {
		n := 0
		for _, r := range refs {
			if r.use == takesAddress && r.from.any(inMalloc) {
				n++
			}
		}
		if n > most {
			start, most = refs[0], n
		}
	}
	return func(r reference) bool { return r.to-start.to < m.arenaSize }
}

// orderCachesByReference finds mktime's guess at the time zone's offset, which decides how often
// it takes the zone's lock: a lone global, passed by address to a function that reads it,
// calls a converter through a pointer, and writes it.
func (m *module) orderCachesByReference() {
	for fn := range m.with(hasPointerCall) {
		for _, worker := range append([]*function{fn}, fn.callers...) {
			if !slices.ContainsFunc(worker.callers, func(c *function) bool { return c.Size() < 0x40 }) {
				continue
			}
			for n := range maxArguments {
				if m.updatesScalar(worker, argument(n)) {
					m.reachWord(worker, word{argument(n), m.word}, reach{up: 1})
				}
			}
		}
	}
}

// updatesScalar reports whether fn loads and stores the word at p and nothing near them,
// and a caller passes a global for p.
func (m *module) updatesScalar(fn *function, p pointer) bool {
	b := m.bodyOf(fn)
	n, _ := p.root.argumentIndex()
	return b.writes(p) && b.has(func(a *access) bool { return a.reads && slices.Contains(a.at, p) }) &&
		!b.has(func(a *access) bool { return a.at.from(p.root) && (a.size != m.word || !slices.Contains(a.at, p)) }) &&
		slices.ContainsFunc(fn.callers, func(caller *function) bool {
			return slices.ContainsFunc(m.bodyOf(caller).calls, func(c call) bool { return c.fn == fn && c.arguments[n].from(absolute) })
		})
}
