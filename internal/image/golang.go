package image

import "slices"

// goFunctions reads the function table of Go 1.18 and later, which stripping leaves in place.
func (f *File) goFunctions() []Function {
	const magic118, magic120 = 0xfffffff0, 0xfffffff1
	section, ok := f.Section(".gopclntab")
	if !ok {
		return nil
	}
	header := f.cursorAt(section.Addr)
	if magic := header.fixed(4); magic != magic118 && magic != magic120 {
		return nil
	}
	header.take(4)
	count := header.fixed(f.word)
	header.take(f.word)
	base := Vaddr(header.fixed(f.word))
	header.take(4 * f.word)
	table := f.cursorAt(section.Addr + Vaddr(header.fixed(f.word)))

	guessed := base == 0
	if guessed {
		text, _ := f.Section(".text")
		base = text.Addr
	}
	var all []Function
	for start := base + Vaddr(table.fixed(4)); count > 0 && !table.failed; count-- {
		table.take(4)
		end := base + Vaddr(table.fixed(4))
		if !table.failed && f.IsCode(start, end) {
			all = append(all, Function{start, end})
		}
		start = end
	}
	// Go's code starts .text only if Go's own linker made the file, and then it has the entry too.
	if guessed && !slices.ContainsFunc(all, func(fn Function) bool { return fn.Start == f.entry }) {
		return nil
	}
	return all
}
