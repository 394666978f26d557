package sites

import (
	"slices"

	"tandem/internal/image"
)

// A wordSearch spreads the knowledge that a word is a sync word from function to function.
type wordSearch struct {
	todo []finding
	// reached holds the best reach with which each word has been found in each function.
	reached map[placedWord]reach
	globals map[word]bool
}

type placedWord struct {
	fn *function
	word
}

// reach is how many more calls a word may be followed across.
type reach struct{ up, down int8 }

// A word is followed up to the callers that pass it in, and from each of those down to the
// other functions that they pass it to. It never goes up again from there: a callee may be
// generic, and its other callers pass it other things.
var fullReach = reach{up: 4, down: 3}

type finding struct {
	placedWord
	reach
}

// share declares that, in fn, w is a sync word.
func (m *module) share(fn *function, w word) { m.reachWord(fn, w, fullReach) }

func (m *module) shareAccess(fn *function, a *access) {
	m.order(a)
	for w := range a.words {
		m.share(fn, w)
	}
}

func (m *module) reachWord(fn *function, w word, r reach) {
	if w.root == number || w.root == absolute && !m.mayBeShared(w.pointer) {
		return
	}
	key := placedWord{fn, w}
	old, seen := m.words.reached[key]
	if !seen || r.up > old.up || r.down > old.down {
		m.words.reached[key] = reach{max(r.up, old.up), max(r.down, old.down)}
		m.words.todo = append(m.words.todo, finding{key, r})
	}
}

// spreadWords orders every access to the words declared so far, wherever they can be followed.
func (m *module) spreadWords() {
	for s := &m.words; len(s.todo) > 0; s.todo = s.todo[1:] {
		f := s.todo[0]
		b := m.bodyOf(f.fn)
		for _, a := range b.usesOf(f.root).accesses {
			// Compilers reuse a stack slot for unrelated variables.
			if a.touches(f.word) && (f.root != stack || !b.computes(a)) {
				m.order(a)
			}
		}
		anchor := m.roots.anchor(f.pointer)
		if anchor.root == absolute {
			m.shareGlobal(f.word)
		}
		if n, ok := anchor.root.argumentIndex(); ok && f.up > 0 && !f.fn.any(inMalloc|inMutex) {
			m.spreadUp(f, n)
		}
		if f.down > 0 {
			m.spreadDown(f, b, f.pointer)
		}
		if f.down > 0 && anchor != f.pointer {
			m.spreadDown(f, b, anchor)
		}
	}
}

// maxObject bounds how far into an object a word is looked for from the object's address.
const maxObject = 0x1000

// shareGlobal declares a word that is a global, or that a global points to, in every function
// that could name it.
func (m *module) shareGlobal(w word) {
	const widest = 8
	if m.words.globals[w] {
		return
	}
	m.words.globals[w] = true
	at := vaddr(m.roots.anchor(w.pointer).offset)
	for _, r := range m.referencesIn(at-min(at, maxObject), at+widest-1) {
		if m.work.Spend(1) && (r.use == takesAddress && r.to <= at || r.to+image.Vaddr(r.size) > at && r.to < at+image.Vaddr(w.size)) {
			m.reachWord(r.from, w, reach{down: fullReach.down})
		}
	}
}

func (m *module) spreadUp(f finding, n int) {
	for _, caller := range f.fn.callers {
		for _, c := range m.bodyOf(caller).calls {
			if c.fn != f.fn {
				continue
			}
			for _, p := range c.arguments[n] {
				w := word{m.roots.rebase(f.pointer, argument(n), p), f.size}
				m.reachWord(caller, w, reach{f.up - 1, fullReach.down})
				if f.pointer == argument(n) {
					m.learnField(caller, w)
				}
			}
		}
	}
}

// spreadDown follows a word into the callees that are given the object in which via lies.
func (m *module) spreadDown(f finding, b *body, via pointer) {
	for _, p := range b.usesOf(via.root).passes {
		if !within(via, p.value) || p.to.any(inMalloc|inMutex) {
			continue
		}
		w := word{m.roots.rebase(f.pointer, p.value, argument(p.argument)), f.size}
		if m.agreesOn(p.to, w) {
			m.reachWord(p.to, w, reach{down: f.down - 1})
		}
	}
}

// within reports whether p may lie in the object that starts at base.
func within(p, base pointer) bool {
	// Unrelated variables sit side by side in the stack and among the globals.
	const maxVariable = 0x100
	limit := int64(maxObject)
	if !p.root.isObject() {
		limit = maxVariable
	}
	return p.root == base.root && p.indexed == base.indexed && p.offset >= base.offset && p.offset-base.offset < limit
}

// agreesOn reports whether fn treats w as one value, if it touches it at all. Functions such
// as memcpy do not, and their paths depend on addresses.
func (m *module) agreesOn(fn *function, w word) bool {
	b := m.bodyOf(fn)
	return !slices.ContainsFunc(b.usesOf(w.root).accesses, func(a *access) bool {
		return a.touches(w) && (b.computes(a) || a.size != w.size || !slices.Contains(a.at, w.pointer))
	})
}
