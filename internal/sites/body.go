package sites

import (
	"slices"

	"tandem/internal/image"
)

// A body is what the rules know about a function once its data flow is worked out.
type body struct {
	graph    graph
	accesses []access
	calls    []call
	// futexes are the words that the function waits on or wakes.
	futexes pointers
	// callsFutex means that it does so through syscall(), as code outside a C library must.
	callsFutex bool
	// uses is built when first needed.
	uses map[root]*rootUses
}

// An access is an instruction that could be a sync op.
type access struct {
	addr image.Vaddr
	// at is where it may point.
	at            pointers
	displacement  int32
	block         int
	size          uint8
	reads, writes bool
	atomic        bool
	// swaps means compare-and-swap.
	swaps bool
	// afterFence and beforeFence mark the stores on either side of a barrier.
	afterFence, beforeFence bool
	// sets means a store of a constant other than zero, and clears one of zero.
	sets, clears bool
	// lone marks a load whose value is tested and then dropped, and apart one of those that
	// the compiler would have folded into the test, had it not been atomic.
	lone, apart bool
	// local means that the instruction names a stack slot outright, not through a pointer.
	local bool
}

type call struct {
	callee
	addr      image.Vaddr
	arguments [maxArguments]pointers
	block     int
}

// rootUses are the accesses through one root, and the calls of local functions that it is passed to.
type rootUses struct {
	accesses []*access
	passes   []pass
}

// A pass is a value that one call may give as one argument.
type pass struct {
	to       *function
	argument int
	value    pointer
}

func (b *body) usesOf(r root) rootUses {
	if b.uses == nil {
		b.indexUses()
	}
	if u := b.uses[r]; u != nil {
		return *u
	}
	return rootUses{}
}

func (b *body) indexUses() {
	b.uses = make(map[root]*rootUses)
	of := func(r root) *rootUses {
		if b.uses[r] == nil {
			b.uses[r] = &rootUses{}
		}
		return b.uses[r]
	}
	for a := range b.all {
		for _, p := range a.at {
			u := of(p.root)
			u.accesses = append(u.accesses, a)
		}
	}
	for _, c := range b.calls {
		for n, values := range c.arguments {
			for _, p := range values {
				if u := of(p.root); c.fn != nil {
					u.passes = append(u.passes, pass{c.fn, n, p})
				}
			}
		}
	}
}

func vaddr(n int64) image.Vaddr { return image.Vaddr(n) }

// words yields each word that the access may name.
func (a *access) words(yield func(word) bool) {
	for _, p := range a.at {
		if !yield(word{p, a.size}) {
			return
		}
	}
}

func (a *access) touches(w word) bool {
	return slices.ContainsFunc(a.at, func(p pointer) bool { return w.overlaps(word{p, a.size}) })
}

// all yields each access of the body.
func (b *body) all(yield func(*access) bool) {
	for i := range b.accesses {
		if !yield(&b.accesses[i]) {
			return
		}
	}
}

// has reports whether any access passes the test.
func (b *body) has(test func(*access) bool) bool {
	for a := range b.all {
		if test(a) {
			return true
		}
	}
	return false
}

func (b *body) writes(p pointer) bool {
	return b.has(func(a *access) bool { return a.writes && slices.Contains(a.at, p) })
}

// computes reports whether an access is in a loop that only works through data.
func (b *body) computes(a *access) bool { return b.graph[a.block].computes }

// mayBeShared reports whether p may lead to a variable that is not local to a call or a thread.
func (m *module) mayBeShared(p pointer) bool {
	return p.root.isObject() || p.root == absolute && m.links.isVariable(vaddr(p.offset))
}
