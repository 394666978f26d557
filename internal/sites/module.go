package sites

import (
	"cmp"
	"slices"
	"sort"

	"tandem/internal/image"
)

// A module is one file under analysis. Every function is surveyed once, cheaply; the costly
// data flow of a body is worked out only where a rule asks for it.
type module struct {
	*convention
	file      *image.File
	links     *linkage
	functions []*function
	// references holds every mention of an address in data, sorted by that address.
	references []reference
	roots      rootTable
	// traits is the union of the traits of all functions.
	traits traits
	// work bounds the searches that hostile code could make quadratic.
	work image.Budget
	// spareSteps is the memory of the last listing, for the next to use.
	spareSteps []step

	sites   map[image.Vaddr]Kind
	words   wordSearch
	layouts layouts
}

// traits are the facts about a function that show without data flow.
type traits uint32

const (
	hasAtomic traits = 1 << iota
	hasPause
	hasFence
	hasSyscall
	hasLoop
	// hasStore means a store to something other than the stack.
	hasStore
	hasCall
	// hasUnknownCall means a call or jump to code outside the module, or through a pointer.
	hasUnknownCall
	hasPointerCall
	// hasExit means a return, or a jump that may lead to one.
	hasExit
	// isStub means a PLT, or a lone jump through the GOT.
	isStub
	// usesThreadBlock means an access deep in glibc's thread control block.
	usesThreadBlock
	masksMutexKind
	foldsAddress
	namesFutex
	namesSleep
	namesTidAddress
	namesGetrandom

	// The rules add the traits below.

	inMalloc
	inMutex
	// hasEffect means that running the function may add to a thread's sync ops or system calls.
	hasEffect
)

func (t traits) any(of traits) bool { return t&of != 0 }
func (t traits) all(of traits) bool { return t&of == of }

type function struct {
	image.Function
	traits
	// names are the function's symbols, or else the name that its shape gives away.
	names []string
	// imports are the names that it reaches through the linkage tables.
	imports []string
	// parts are the other functions that it branches into, as compilers split off cold paths.
	parts            []*function
	callees, callers []*function
	// farFields are its large displacements, sorted.
	farFields []int64
	// testedLoads are the displacements and sizes of its loads that the next instruction tests.
	testedLoads []field
	// setFields are those of its stores of a constant other than zero.
	setFields []field
	// registerArguments counts those that it takes there, on i386.
	registerArguments int
	body              *body
}

// A use is the way in which an instruction mentions a global.
type use uint8

const (
	takesAddress use = iota
	loads
	storesConstant
	storesValue
	modifies
)

func (u use) writes() bool { return u >= storesConstant }

type reference struct {
	to   image.Vaddr
	from *function
	use  use
	size uint8
}

// referencesIn returns the mentions of the addresses from first to last.
func (m *module) referencesIn(first, last image.Vaddr) []reference {
	start := sort.Search(len(m.references), func(i int) bool { return m.references[i].to >= first })
	rest := m.references[start:]
	return rest[:sort.Search(len(rest), func(i int) bool { return rest[i].to > last })]
}

// globals yields the mentions of each writable address in turn.
func (m *module) globals(yield func([]reference) bool) {
	for rest := m.references; len(rest) > 0; {
		same := m.referencesIn(rest[0].to, rest[0].to)
		if m.links.isVariable(rest[0].to) && !yield(same) {
			return
		}
		rest = rest[len(same):]
	}
}

// functionAt returns the function that holds an address, or nil.
func (m *module) functionAt(at image.Vaddr) *function {
	i := sort.Search(len(m.functions), func(i int) bool { return m.functions[i].End > at })
	if i < len(m.functions) && m.functions[i].Contains(at) {
		return m.functions[i]
	}
	return nil
}

// with yields the functions that have any of the traits.
func (m *module) with(t traits) func(yield func(*function) bool) {
	return func(yield func(*function) bool) {
		for _, fn := range m.functions {
			if fn.any(t) && !yield(fn) {
				return
			}
		}
	}
}

func distinct(functions []*function) []*function {
	slices.SortFunc(functions, func(a, b *function) int { return cmp.Compare(a.Start, b.Start) })
	return slices.Compact(functions)
}

// order makes an access a site, unless it is one already.
func (m *module) order(a *access) {
	if !m.isOrdered(a) {
		m.sites[a.addr] = Plain
	}
}

func (m *module) isOrdered(a *access) bool {
	_, ok := m.sites[a.addr]
	return ok
}
