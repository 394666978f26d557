package sites

import (
	"slices"
	"strings"
)

// mentioning returns the functions that take the address of a string with one of the prefixes.
// Messages outlive builds, and are still there when a library is linked in and stripped.
func (m *module) mentioning(prefixes ...string) []*function {
	var found []*function
	for _, r := range m.references {
		if r.use == takesAddress && slices.ContainsFunc(prefixes, func(prefix string) bool {
			return string(m.file.Bytes(r.to, uint64(len(prefix)))) == prefix
		}) {
			found = append(found, r.from)
		}
	}
	return distinct(found)
}

// span returns all functions from the first to the last of the largest group of members with
// no gap wider than maxGap. Linkers keep an object file's code together, but for its cold parts.
func (m *module) span(members []*function, maxGap uint64) []*function {
	var best []*function
	for start, i := 0, 0; i < len(members); i++ {
		if i > 0 && uint64(members[i].Start-members[i-1].End) > maxGap {
			start = i
		}
		if i+1-start > len(best) {
			best = members[start : i+1]
		}
	}
	if len(best) == 0 {
		return nil
	}
	return m.functions[slices.Index(m.functions, best[0]) : slices.Index(m.functions, best[len(best)-1])+1]
}

// orderMusl covers a C library that is not glibc. musl keeps all its shared state in ints, and
// reads several of them, such as a count of waiters, around each atomic op.
func (m *module) orderMusl() {
	const intSize = 4
	startsThreads := func(fn *function) bool { return fn.all(hasSyscall | namesTidAddress) }
	if m.traits.any(usesThreadBlock) || m.file.Interp() != "" || !slices.ContainsFunc(m.functions, startsThreads) {
		return
	}
	waits := func(fn *function) bool { return fn.any(namesFutex) }
	for _, fn := range m.functions {
		if fn.any(hasAtomic|hasFence) || waits(fn) || slices.ContainsFunc(fn.callees, waits) {
			m.orderAll(fn, func(a *access) bool { return a.size == intSize })
		}
		if fn.all(hasAtomic | namesFutex) {
			m.shareLockSwitch(fn)
		}
	}
}

// shareLockSwitch finds the byte that tells musl whether to take its locks at all. The last other
// thread sets it as it exits, and the lock function then clears it.
func (m *module) shareLockSwitch(fn *function) {
	for a := range m.bodyOf(fn).all {
		if a.size == 1 && a.clears && a.at.from(absolute) {
			m.shareAccess(fn, a)
		}
	}
}

// orderOpenMP covers libgomp, which reads its teams' and tasks' state with no lock all over.
func (m *module) orderOpenMP() {
	for _, fn := range m.openMPFunctions() {
		isEntry := slices.ContainsFunc(fn.names, func(name string) bool { return strings.HasPrefix(name, "GOMP_") })
		switch {
		case !fn.any(hasStore|hasCall|hasPause) && !isEntry:
			// Compute loops call the likes of omp_get_num_threads.
		case fn.any(foldsAddress):
			// Task dependencies are hashed by address, so each replica probes other slots.
			m.orderAll(fn, func(a *access) bool { return fn.any(hasAtomic) && !slices.ContainsFunc(a.at, m.viaIndex) })
		default:
			m.orderAll(fn, func(*access) bool { return true })
		}
	}
}

// viaIndex reports whether p is in an array, or was loaded from one.
func (m *module) viaIndex(p pointer) bool {
	source, loaded := m.roots.source(p.root)
	return p.indexed || loaded && m.viaIndex(source)
}

func (m *module) openMPFunctions() []*function {
	const maxGap = 0x8000
	if strings.HasPrefix(m.file.Soname(), "libgomp") {
		return m.functions
	}
	// Linked in, the library is the code around the users of its error messages.
	members := m.mentioning(gompMessage)
	for range 3 {
		for _, fn := range members {
			members = append(members, fn.callers...)
		}
		members = distinct(members)
	}
	return m.span(members, maxGap)
}

// orderCairoPools covers cairo's arrays of freed objects. Threads swap pointers in and out of the slot that
// a plain int names, which follows the sixteen slots.
func (m *module) orderCairoPools() {
	const intSize = 4
	cursorOffset := 16 * int32(m.word)
	if _, ok := m.file.Export("cairo_create"); !ok {
		return
	}
	for fn := range m.with(hasAtomic) {
		b := m.bodyOf(fn)
		if !b.has(func(a *access) bool { return a.swaps && a.size >= m.word }) {
			continue
		}
		for a := range b.all {
			if a.size == intSize && (a.displacement == cursorOffset || a.at.from(absolute) && slices.ContainsFunc(a.at, m.mayBeShared)) {
				m.order(a)
			}
		}
	}
}
