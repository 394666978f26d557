package sites

import "slices"

// A field is a place in an object of unknown type.
type field struct {
	offset int64
	size   uint8
}

type fieldUse struct {
	// locked means that an atomic op names the field. A thread's own copy of any other, such
	// as its id, changes only when the thread is gone.
	locked bool
	// crowded means that the field has been seen with no padding before it.
	crowded bool
}

// layouts holds what is known of the types that have sync words, so that their objects can
// be recognised in functions that the data flow does not reach.
type layouts struct {
	// fields are the sync words whose offset is rare enough to identify them.
	fields map[field]fieldUse
	// landmarks maps a very rare offset to the sync words in the objects that have it.
	landmarks map[int64][]field
	// small are the other words that atomic ops name.
	small map[field]bool
	// awaited are the words that a loop waits on, and spun those that a spin lock takes.
	awaited, spun map[field]bool
}

func newLayouts() layouts {
	return layouts{
		fields: make(map[field]fieldUse), landmarks: make(map[int64][]field),
		small: make(map[field]bool), awaited: make(map[field]bool), spun: make(map[field]bool),
	}
}

// fieldOf says how other functions would name a word. They see a local through a pointer to it.
func fieldOf(w word) (field, bool) {
	if w.root == stack {
		return field{0, w.size}, true
	}
	return field{w.offset, w.size}, w.root.isObject()
}

// namesField reports whether an access may be to one of the fields, in an object.
func (a *access) namesField(among map[field]bool) bool {
	return slices.ContainsFunc(a.at, func(p pointer) bool { return p.root.isObject() && !p.indexed && among[field{p.offset, a.size}] })
}

const (
	cacheLine   = 64
	landmarkMin = 0x400
)

func (m *module) learnAccess(fn *function, a *access) {
	for w := range a.words {
		m.learnField(fn, w)
		if !a.atomic {
			continue
		}
		if use, ok := m.layouts.fields[field{w.offset, w.size}]; ok {
			use.locked = true
			m.layouts.fields[field{w.offset, w.size}] = use
		}
		if f, ok := fieldOf(w); ok {
			m.layouts.small[f] = m.layouts.small[f] || !fn.any(inMalloc|inMutex)
			m.layouts.spun[f] = m.layouts.spun[f] || !fn.any(inMutex) && (fn.any(hasPause) || fn.calls(isYield))
		}
	}
}

func (m *module) learnField(fn *function, w word) {
	if w.size == 4 && w.offset < m.farInGlibc && m.traits.any(usesThreadBlock) {
		return
	}
	if w.offset < m.farField || w.indexed || !w.root.isObject() && w.root != thread || fn.any(inMalloc) {
		return
	}
	f := field{w.offset, w.size}
	use := m.layouts.fields[f]
	use.crowded = use.crowded || w.offset%cacheLine != 0 || m.isCrowded(fn, w.pointer)
	m.layouts.fields[f] = use
}

// isCrowded reports whether fn touches the bytes just before p.
func (m *module) isCrowded(fn *function, p pointer) bool {
	const gap = 24
	return m.bodyOf(fn).has(func(a *access) bool { return a.touches(word{p.plus(-gap), gap}) })
}

// learnPadded takes the fields that have a cache line to themselves, in a function known to
// be lock-free, for sync words. A queue's owner may only ever load and store its end of it.
func (m *module) learnPadded(fn *function, in func(root) bool) {
	for a := range m.bodyOf(fn).all {
		for w := range a.words {
			if w.size == m.word && w.offset >= m.farField && w.offset%cacheLine == 0 && in(w.root) && !m.isCrowded(fn, w.pointer) {
				m.learnField(fn, w)
			}
		}
	}
}

// learnLandmarks notes the far fields of an object whose sync word is too near its start to be told by itself.
func (m *module) learnLandmarks(fn *function, sync word) {
	f := field{sync.offset, sync.size}
	for a := range m.bodyOf(fn).all {
		for w := range a.words {
			known := m.layouts.landmarks[w.offset]
			if w.root == sync.root && w.offset >= landmarkMin && f.offset < m.farField && !slices.Contains(known, f) {
				m.layouts.landmarks[w.offset] = append(known, f)
			}
		}
	}
}

// orderFields orders the accesses that look like ones to a known sync word.
func (m *module) orderFields() {
	known := make(map[int64]bool)
	for f := range m.layouts.fields {
		known[f.offset] = true
	}
	for _, fn := range m.functions {
		// A large negative displacement leads from a list link to the object around it.
		if !fn.any(inMalloc) && slices.ContainsFunc(fn.farFields, func(offset int64) bool {
			return known[offset] || m.layouts.landmarks[offset] != nil || offset < 0 && m.traits.any(usesThreadBlock)
		}) {
			m.orderFieldsIn(fn)
		}
	}
}

func (m *module) orderFieldsIn(fn *function) {
	b := m.bodyOf(fn)
	starts := m.containers(b)
	padded := make(map[root]bool)
	for a := range b.all {
		for w := range a.words {
			if b.computes(a) || w.indexed || len(a.at) > 1 && w.offset != int64(a.displacement) && starts[w.root] == 0 {
				continue
			}
			if m.isSyncField(fn, w) || starts[w.root] != 0 && m.isSyncField(fn, word{w.plus(-starts[w.root]), w.size}) {
				m.order(a)
				padded[w.root] = padded[w.root] || w.offset%cacheLine == 0 && !m.isCrowded(fn, w.pointer)
			}
			for _, f := range m.layouts.landmarks[w.offset] {
				if w.root.isObject() {
					m.reachWord(fn, word{pointer{offset: f.offset, root: w.root}, f.size}, reach{})
				}
			}
		}
	}
	// An object that gives one sync word its own cache line has others, such as at its start.
	m.orderAll(fn, func(a *access) bool {
		return a.size == m.word && slices.ContainsFunc(a.at, func(p pointer) bool { return padded[p.root] && p.offset%cacheLine == 0 })
	})
}

func (m *module) isSyncField(fn *function, w word) bool {
	use, ok := m.layouts.fields[field{w.offset, w.size}]
	if w.root == thread {
		return use.locked
	}
	return ok && w.root.isObject() && (use.crowded || !m.isCrowded(fn, w.pointer))
}

// containers finds the roots that point into the middle of an object, and where that starts:
// the function passes the start to another.
func (m *module) containers(b *body) map[root]int64 {
	starts := make(map[root]int64)
	for _, c := range b.calls {
		for _, p := range c.arguments[0] {
			if p.offset <= -m.farField && p.root.isObject() {
				starts[p.root] = p.offset
			}
		}
	}
	return starts
}

// orderLoneLoads finds atomic flags and counters by a habit of compilers: they fold an
// ordinary load into the comparison that is its only use, and never an atomic one.
func (m *module) orderLoneLoads() {
	for _, fn := range m.functions {
		if fn.any(inMalloc|inMutex) || !slices.ContainsFunc(fn.testedLoads, func(f field) bool { return m.layouts.small[f] }) {
			continue
		}
		m.orderAll(fn, func(a *access) bool { return a.apart && a.namesField(m.layouts.small) })
		if fn.any(hasLoop) {
			m.orderLoneExits(fn)
		}
	}
}

// orderLoneExits takes less proof from a load that ends a loop which does not write the word.
func (m *module) orderLoneExits(fn *function) {
	b := m.bodyOf(fn)
	for _, loop := range b.graph.loops(func(n int) bool { return !b.graph[n].computes }) {
		for a := range m.exitLoads(b, loop) {
			if f, ok := fieldOf(word{a.at[0], a.size}); ok && a.lone && m.layouts.small[f] {
				m.order(a)
			}
		}
	}
}
