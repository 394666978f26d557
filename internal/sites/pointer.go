package sites

import (
	"slices"

	"tandem/internal/image"
)

// A root is an unknown value, such as an argument, from which addresses are formed. Equal
// roots are taken to be equal values within one function; those of globals, in all.
type root int32

const (
	// number is the root of constants that are not addresses.
	number root = iota
	// absolute is the root of the module's own addresses.
	absolute
	// stack is the stack pointer on entry to the function.
	stack
	// thread is the thread pointer.
	thread
	firstArgument
	// maxArguments is how many arguments are followed into a callee.
	maxArguments = 4
	firstDerived = firstArgument + maxArguments
)

// A pointer is a value of the form root + offset, perhaps plus an unknown index.
type pointer struct {
	offset  int64
	root    root
	indexed bool
}

func (p pointer) plus(n int64) pointer { p.offset += n; return p }

func globalPointer(at image.Vaddr) pointer { return pointer{root: absolute, offset: int64(at)} }

// pointers are the values that something may have. A few are enough to tell what it is.
type pointers []pointer

const maxPointers = 8

// with never changes the set that it is called on, so sets can be shared.
func (s pointers) with(more ...pointer) pointers {
	for _, p := range more {
		if len(s) < maxPointers && !slices.Contains(s, p) {
			s = append(slices.Clip(s), p)
		}
	}
	return s
}

func (s pointers) union(other pointers) pointers {
	if len(s) == 0 {
		return other
	}
	return s.with(other...)
}

func (s pointers) moved(by int64, indexed bool) pointers {
	if by == 0 && !indexed {
		return s
	}
	moved := make(pointers, len(s))
	for i, p := range s {
		moved[i] = pointer{p.offset + by, p.root, p.indexed || indexed}
	}
	return moved
}

func (s pointers) from(r root) bool {
	return slices.ContainsFunc(s, func(p pointer) bool { return p.root == r })
}

func (s pointers) hasArgument() bool {
	return slices.ContainsFunc(s, func(p pointer) bool { _, ok := p.root.argumentIndex(); return ok })
}

// A word is a place in memory that threads may synchronise on.
type word struct {
	pointer
	size uint8
}

func (w word) overlaps(o word) bool {
	if w.indexed && o.indexed && w.root == o.root && w.size == o.size {
		// Compilers move small constants between an index and the displacement.
		const slack = 16
		return max(w.offset-o.offset, o.offset-w.offset) <= slack
	}
	// An index into a global may reach a word that other code names outright.
	return w.root == o.root && (w.indexed == o.indexed || w.root == absolute) &&
		w.offset < o.offset+int64(o.size) && o.offset < w.offset+int64(w.size)
}

// A derivation says where a root that is not one of the fixed ones comes from.
type derivation struct {
	// source is the place that the root was loaded from, if depth is not 0.
	source pointer
	// depth counts the loads that lead to the root.
	depth int
}

// rootTable gives all loads from one place the same root, whatever is stored in between.
type rootTable struct {
	derivations []derivation
	loads       map[pointer]root
}

func newRootTable() rootTable {
	return rootTable{derivations: make([]derivation, firstDerived), loads: make(map[pointer]root)}
}

func (t *rootTable) add(d derivation) root {
	t.derivations = append(t.derivations, d)
	return root(len(t.derivations) - 1)
}

// fresh returns a value that equals no other.
func (t *rootTable) fresh() pointer { return pointer{root: t.add(derivation{})} }

// load returns the value that is stored at p.
func (t *rootTable) load(p pointer) pointer {
	r, ok := t.loads[p]
	if !ok {
		r = t.add(derivation{p, t.derivations[p.root].depth + 1})
		t.loads[p] = r
	}
	return pointer{root: r}
}

// source returns the place that a root was loaded from.
func (t *rootTable) source(r root) (pointer, bool) {
	return t.derivations[r].source, t.derivations[r].depth > 0
}

// anchor returns p, or the place that p's root was loaded from. The rules follow a word from
// one function to another only if it is at most that one load from something that both know.
func (t *rootTable) anchor(p pointer) pointer {
	if d := t.derivations[p.root]; d.depth == 1 {
		return d.source
	}
	return p
}

// rebase restates p for a function in which the value old, of the root of p or of its
// anchor, is known as new.
func (t *rootTable) rebase(p, old, new pointer) pointer {
	if p.root == old.root {
		return pointer{p.offset - old.offset + new.offset, new.root, p.indexed || new.indexed}
	}
	p.root = t.load(t.rebase(t.anchor(p), old, new)).root
	return p
}

func argument(i int) pointer { return pointer{root: firstArgument + root(i)} }

// argumentIndex says which argument a root is, if it is one.
func (r root) argumentIndex() (int, bool) {
	return int(r - firstArgument), firstArgument <= r && r < firstDerived
}

// isObject reports whether a root may point to the heap.
func (r root) isObject() bool { return r >= firstArgument }
