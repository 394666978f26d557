package sites

import (
	"cmp"
	"slices"
	"strings"
)

func (m *module) applyRules() error {
	if m.isLoader() {
		m.orderLoader()
		return nil
	}
	m.words = wordSearch{reached: make(map[placedWord]reach), globals: make(map[word]bool)}
	m.layouts = newLayouts()
	badMark := m.orderMarked()
	m.orderGlibc()
	m.orderMusl()
	m.orderOpenMP()
	m.orderCairoPools()
	m.orderLinkedQueues()
	m.orderEarlyExits()
	m.orderAtomicWaits()
	m.markSpreads()
	for _, fn := range m.functions {
		if fn.any(hasAtomic|hasFence|hasPause|namesFutex) || fn.calls(isSyncImport) {
			m.orderSyncFunction(fn)
		}
		if slices.ContainsFunc(fn.names, takesSyncObject) {
			m.orderObject(fn, argument(0).root)
		}
		if slices.ContainsFunc(fn.names, accessesThroughAtomicRef) {
			m.orderObject(fn, m.roots.load(argument(0)).root)
		}
	}
	m.orderPolling()
	m.orderStopFlags()
	m.orderDoneFlags()
	m.spreadWords()
	m.orderFields()
	m.orderLoneLoads()
	m.spreadWords()
	m.orderPublications()
	m.orderReleases()
	// A guard matters only if what it guards has an effect, so all other sites must be known.
	m.orderGuards()
	m.spreadWords()
	return badMark
}

// calls reports whether fn calls a function whose name passes the test.
func (fn *function) calls(test func(string) bool) bool {
	return slices.ContainsFunc(fn.imports, test) ||
		slices.ContainsFunc(fn.callees, func(c *function) bool { return slices.ContainsFunc(c.names, test) })
}

// A wordArgument says which argument of a function is the address of a sync word.
type wordArgument struct {
	index int
	size  uint8
}

// pointerSized stands for the size of the program's word.
const pointerSized = 0

// syncImports are the library functions that synchronise on a word which callers also read inline.
var syncImports = map[string]wordArgument{
	"__cxa_guard_acquire": {0, 1},
	"g_once_init_enter":   {0, pointerSized}, "g_once_init_enter_pointer": {0, pointerSized}, "g_once_impl": {0, 4},
	"g_bit_lock": {0, 4}, "g_pointer_bit_lock": {0, pointerSized},
	"_ZNSt28__atomic_futex_unsigned_base19_M_futex_notify_allEPj": {0, 4},

	futexWaitUntil + "19_M_futex_wait_until" + futexWaitArguments:        {1, 4},
	futexWaitUntil + "26_M_futex_wait_until_steady" + futexWaitArguments: {1, 4},

	futexWaitUntil + "19_M_futex_wait_until" + futexWaitArguments32:        {1, 4},
	futexWaitUntil + "26_M_futex_wait_until_steady" + futexWaitArguments32: {1, 4},
}

const (
	futexWaitUntil       = "_ZNSt28__atomic_futex_unsigned_base"
	futexWaitArguments   = "EPjjbNSt6chrono8durationIlSt5ratioILl1ELl1EEEENS2_IlS3_ILl1ELl1000000000EEEE"
	futexWaitArguments32 = "EPjjbNSt6chrono8durationIxSt5ratioILx1ELx1EEEENS2_IxS3_ILx1ELx1000000000EEEE"
)

func isSyncImport(name string) bool {
	_, ok := syncImports[name]
	return ok || isYield(name) || checksMemoryOrder(name)
}

// checksMemoryOrder reports whether this is the operator that libstdc++'s atomic loads and
// stores call when they are not optimised.
func checksMemoryOrder(name string) bool { return strings.HasPrefix(name, "_ZStanSt12memory_order") }

func isYield(name string) bool {
	return name == "sched_yield" || name == "pthread_yield" || name == "thrd_yield"
}

// takesSyncObject reports whether a function's first argument is nothing but sync words.
func takesSyncObject(name string) bool {
	return startsWithAny(name,
		"pthread_cond_", "pthread_rwlock_", "pthread_spin_", "pthread_barrier_", "sem_",
		"g_once_", "g_atomic_", "g_rec_mutex_", "g_rw_lock_",
		// Unoptimised Rust calls these for each atomic load and store.
		"_ZN4core4sync6atomic11atomic_load", "_ZN4core4sync6atomic12atomic_store",
	) && name != "sem_open" && name != "sem_unlink"
}

func startsWithAny(name string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}

// accessesThroughAtomicRef recognises the load and the store of a std::atomic_ref that is not optimised.
func accessesThroughAtomicRef(name string) bool {
	return strings.HasPrefix(name, "_ZNKSt12__atomic_refI") && (strings.Contains(name, "E4loadE") || strings.Contains(name, "E5storeE"))
}

// orderSyncFunction declares the words that a function visibly synchronises on.
func (m *module) orderSyncFunction(fn *function) {
	const futexSize = 4
	b := m.bodyOf(fn)
	for a := range b.all {
		if a.afterFence && !a.atomic {
			m.sites[a.addr] = Fenced
		}
		if a.atomic || a.afterFence || a.beforeFence && !a.at.from(stack) {
			m.shareAccess(fn, a)
			m.learnAccess(fn, a)
		}
	}
	for _, p := range b.futexes {
		m.share(fn, word{p, futexSize})
		m.learnField(fn, word{p, futexSize})
	}
	for _, c := range b.calls {
		if arg, ok := syncImports[c.name]; ok {
			for _, p := range c.arguments[arg.index] {
				m.share(fn, word{p, cmp.Or(arg.size, m.word)})
			}
		}
	}
	if fn.any(inMalloc | inMutex) {
		return
	}
	m.orderSwappedObjects(fn)
	m.orderPrimitive(fn)
	if fn.any(hasPause|hasFence) || b.callsFutex || fn.calls(isYield) {
		m.orderAll(fn, func(*access) bool { return true })
		m.learnPadded(fn, root.isObject)
	}
	if fn.calls(checksMemoryOrder) {
		for a := range b.all {
			if !a.local && !a.at.from(thread) && !b.computes(a) {
				m.order(a)
			}
		}
	}
}

// orderAll orders those of a function's accesses that keep accepts, but for its locals,
// thread-local variables, constants and compute loops.
func (m *module) orderAll(fn *function, keep func(*access) bool) {
	b := m.bodyOf(fn)
	for a := range b.all {
		if !b.computes(a) && slices.ContainsFunc(a.at, m.mayBeShared) && keep(a) {
			m.order(a)
		}
	}
}

func (m *module) orderObject(fn *function, object root) {
	m.orderAll(fn, func(a *access) bool { return a.at.from(object) })
}

// orderSwappedObjects covers lock-free structures. Code that swaps one pointer or counter in
// an object decides to do so from the object's others, which it reads with no lock, and
// tells the thread that it won against by setting a flag.
func (m *module) orderSwappedObjects(fn *function) {
	swapped := make(map[root]bool)
	for a := range m.bodyOf(fn).all {
		for w := range a.words {
			if a.swaps && w.size >= m.word && w.root.isObject() && !swapped[w.root] {
				swapped[w.root] = true
				m.learnLandmarks(fn, w)
			}
		}
	}
	if len(swapped) == 0 {
		return
	}
	m.orderAll(fn, func(a *access) bool {
		return a.size == 1 && a.sets || a.size >= m.word && slices.ContainsFunc(a.at, func(p pointer) bool { return swapped[p.root] })
	})
	m.learnPadded(fn, func(r root) bool { return swapped[r] })
}

// orderPrimitive covers the likes of pthread_cond_signal where they have no name: functions
// that do atomic ops on a small first argument, and call nothing or enter the kernel to wait.
func (m *module) orderPrimitive(fn *function) {
	const maxPrimitive = 64
	object := argument(0).root
	b := m.bodyOf(fn)
	waits := func(f *function) bool { return f.all(hasSyscall | namesFutex) }
	small := !b.has(func(a *access) bool {
		return slices.ContainsFunc(a.at, func(p pointer) bool { return p.root == object && uint64(p.offset) >= maxPrimitive })
	})
	if small && b.has(func(a *access) bool { return a.atomic && a.at.from(object) }) &&
		(!fn.any(hasCall) || waits(fn) || anyWithin(fn.callees, 2, waits)) {
		m.orderObject(fn, object)
	}
}

// anyWithin reports whether the test accepts one of the functions, or something that they
// call through fewer than depth levels of small functions.
func anyWithin(functions []*function, depth int, test func(*function) bool) bool {
	const maxWrapperCallees = 6
	return depth > 0 && slices.ContainsFunc(functions, func(fn *function) bool {
		return test(fn) || len(fn.callees) <= maxWrapperCallees && anyWithin(fn.callees, depth-1, test)
	})
}
