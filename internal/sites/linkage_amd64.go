package sites

import (
	"debug/elf"
	"encoding/binary"
	"maps"
	"slices"
	"strings"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// linkage sees through the GOT and the PLT, and tells variables from constants.
type linkage struct {
	file    *image.File
	imports map[image.Vaddr]string
	// targets holds, for each GOT slot that points into this module, where it points.
	targets map[image.Vaddr]image.Vaddr
	// sealed are the sections in writable segments that only the loader writes.
	sealed []image.Section
	// relocated holds every pointer that the loader moves, once one is asked for.
	relocated map[image.Vaddr]image.Vaddr
}

func readLinkage(f *image.File) *linkage {
	l := &linkage{file: f, imports: f.Imports(), targets: make(map[image.Vaddr]image.Vaddr)}
	for _, name := range []string{".got", ".got.plt", ".data.rel.ro", ".dynamic"} {
		if s, ok := f.Section(name); ok {
			l.sealed = append(l.sealed, s)
		}
	}
	l.readLocalSlots()
	defined := make(map[string]image.Vaddr)
	for _, s := range f.Symbols() {
		defined[s.Name] = s.Addr
	}
	for slot, name := range l.imports {
		delete(l.targets, slot)
		if at, ok := defined[name]; ok {
			l.targets[slot] = at
		}
	}
	return l
}

// readLocalSlots finds the GOT slots that hold an address in this module. Rust reaches most
// of its own functions and statics that way.
func (l *linkage) readLocalSlots() {
	slotSize := image.Vaddr(l.file.Mode().WordSize())
	got, _ := l.file.Section(".got")
	for slot := got.Addr; len(l.file.Bytes(slot, 1)) > 0 && uint64(slot-got.Addr) < got.Size; slot += slotSize {
		// Small values and negative ones are offsets of thread-local variables.
		if to := l.wordAt(slot); to > 0 {
			l.targets[slot] = image.Vaddr(to)
		}
	}
	for slot, to := range l.relocations {
		if uint64(slot-got.Addr) < got.Size {
			l.targets[slot] = to
		}
	}
}

// relocations yields the pointers into this module that the file itself may leave blank. i386 leaves none.
func (l *linkage) relocations(yield func(slot, to image.Vaddr) bool) {
	const relocationSize = 24
	le := binary.LittleEndian
	table, _ := l.file.Section(".rela.dyn")
	for r := l.file.Bytes(table.Addr, table.Size); len(r) >= relocationSize; r = r[relocationSize:] {
		if elf.R_X86_64(le.Uint32(r[8:])) == elf.R_X86_64_RELATIVE && !yield(image.Vaddr(le.Uint64(r)), image.Vaddr(le.Uint64(r[16:]))) {
			return
		}
	}
}

// wordAt reads a long, or else gives zero.
func (l *linkage) wordAt(at image.Vaddr) int64 {
	switch raw := l.file.Bytes(at, uint64(l.file.Mode().WordSize())); {
	case len(raw) == 8:
		return int64(binary.LittleEndian.Uint64(raw))
	case len(raw) == l.file.Mode().WordSize():
		return int64(int32(binary.LittleEndian.Uint32(raw)))
	}
	return 0
}

// pointerAt returns where a constant pointer into this module leads.
func (l *linkage) pointerAt(slot image.Vaddr) image.Vaddr {
	if to := l.wordAt(slot); to != 0 {
		return image.Vaddr(to)
	}
	if l.relocated == nil {
		l.relocated = maps.Collect(l.relocations)
	}
	return l.relocated[slot]
}

// isVariable reports whether the program can write to an address.
func (l *linkage) isVariable(at image.Vaddr) bool {
	return l.file.IsWritable(at) && !slices.ContainsFunc(l.sealed, func(s image.Section) bool { return uint64(at-s.Addr) < s.Size })
}

// global returns the fixed address that an instruction's memory operand names, or starts from.
func (l *linkage) global(in *image.Instruction) (image.Vaddr, bool) {
	if at, ok := in.Origin(); ok {
		return at, true
	}
	_, ok := in.Mem()
	return image.Vaddr(in.Disp), ok && l.file.Fixed() && in.Segment == x86.NoSegment && l.isVariable(image.Vaddr(in.Disp))
}

// A callee is where a call leads: a function of this module, an imported name, both or neither.
type callee struct {
	fn   *function
	name string
}

func (c callee) known() bool { return c.fn != nil || c.name != "" }

// is reports whether the callee has a name that passes the test.
func (c callee) is(test func(string) bool) bool {
	return c.name != "" && test(c.name) || c.fn != nil && slices.ContainsFunc(c.fn.names, test)
}

func (c callee) named(names ...string) bool {
	return c.is(func(name string) bool { return slices.Contains(names, name) })
}

// calleeOf resolves a branch or call that is direct, or goes through the GOT.
func (m *module) calleeOf(in *image.Instruction) callee {
	if at, ok := in.Target(); ok {
		return m.calleeAt(at)
	}
	if slot, ok := in.Reference(); ok {
		return m.calleeIn(slot)
	}
	return callee{}
}

func (m *module) calleeIn(slot image.Vaddr) callee {
	name := m.links.imports[slot]
	if at, ok := m.links.targets[slot]; ok {
		c := m.calleeAt(at)
		if name != "" {
			c.name = name
		}
		return c
	}
	return callee{name: name}
}

// calleeAt skips a stub that only jumps through the GOT, such as an entry of the PLT.
func (m *module) calleeAt(at image.Vaddr) callee {
	if slot, ok := m.file.StubSlot(at); ok {
		return callee{m.functionStartingAt(m.links.targets[slot]), m.links.imports[slot]}
	}
	return callee{fn: m.functionStartingAt(at)}
}

// isLinkageTable reports whether fn starts as a PLT does: it pushes a GOT slot, or jumps through one.
func (m *module) isLinkageTable(fn *function) bool {
	const push = 6
	for in := range m.file.Instructions(fn.Function) {
		if !in.IsEndbr() {
			slot, ok := m.file.SlotOf(in)
			return ok && !m.links.isVariable(slot) && (in.Flow() == x86.IndirectJump || in.Is(x86.OneByte, 0xff) && in.Ext() == push)
		}
	}
	return false
}

func (m *module) functionStartingAt(at image.Vaddr) *function {
	if fn := m.functionAt(at); fn != nil && fn.Start == at {
		return fn
	}
	return nil
}

// returns reports whether control may come back from a call.
func (c callee) returns() bool {
	return !neverReturns(c.name) && (c.fn == nil || c.fn.any(hasExit))
}

func neverReturns(name string) bool {
	switch name {
	case "abort", "exit", "_exit", "__assert_fail", "__stack_chk_fail", "__cxa_throw", "__cxa_rethrow",
		"__cxa_throw_bad_array_new_length", "__cxa_bad_cast", "_Unwind_Resume", "_ZSt9terminatev":
		return true
	}
	return strings.HasPrefix(name, "_ZSt") && strings.Contains(name, "__throw_")
}
