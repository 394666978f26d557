package image

import (
	"cmp"
	"debug/elf"
	"slices"

	"tandem/internal/x86"
)

// Symbol is a name that the file defines.
type Symbol struct {
	Name       string
	Addr       Vaddr
	Size       uint64
	IsFunction bool
}

// Symbols returns the code and data symbols of both symbol tables, sorted by address.
func (f *File) Symbols() []Symbol { return f.cached.symbols.get(f.readSymbols) }

func (f *File) readSymbols() []Symbol {
	table := f.Bytes(f.tagAddr(elf.DT_SYMTAB), f.dynamicSymbolCount()*f.symbolSize)
	all := f.appendSymbols(nil, table, f.dynamicNames())
	sections := f.sections()
	i := slices.IndexFunc(sections, func(s Section) bool { return s.Type == elf.SHT_SYMTAB })
	if i >= 0 && uint64(sections[i].link) < uint64(len(sections)) {
		all = f.appendSymbols(all, f.SectionData(sections[i]), stringTable(f.SectionData(sections[sections[i].link])))
	}
	slices.SortFunc(all, func(a, b Symbol) int {
		if a.Addr != b.Addr {
			return cmp.Compare(a.Addr, b.Addr)
		}
		return cmp.Compare(a.Name, b.Name)
	})
	return slices.Compact(all)
}

func (c *class) appendSymbols(all []Symbol, table []byte, names stringTable) []Symbol {
	infoAt, valueAt := 4, 8
	if c.mode == x86.Bits32 {
		infoAt, valueAt = 12, 4
	}
	for ; len(table) >= int(c.symbolSize); table = table[c.symbolSize:] {
		kind, section := elf.ST_TYPE(table[infoAt]), elf.SectionIndex(le.Uint16(table[infoAt+2:]))
		isFunction := kind == elf.STT_FUNC || kind == elf.STT_GNU_IFUNC
		hasAddress := isFunction || kind == elf.STT_OBJECT || kind == elf.STT_NOTYPE
		if hasAddress && section != elf.SHN_UNDEF && section != elf.SHN_ABS {
			all = append(all, Symbol{names.at(le.Uint32(table)), Vaddr(c.wordAt(table[valueAt:])), c.wordAt(table[valueAt+int(c.word):]), isFunction})
		}
	}
	return all
}

// dynamicSymbolCount works from the hash tables, which alone say where the symbols end once the
// section headers are gone.
func (f *File) dynamicSymbolCount() uint64 {
	if hash := f.Bytes(f.tagAddr(elf.DT_HASH), 8); len(hash) == 8 {
		return uint64(le.Uint32(hash[4:]))
	}
	c := f.cursorAt(f.tagAddr(elf.DT_GNU_HASH))
	buckets, first, bloomWords := c.fixed(4), c.fixed(4), c.fixed(4)
	c.take(4 + f.word*bloomWords)
	var last uint64
	for ; buckets > 0 && !c.failed; buckets-- {
		last = max(last, c.fixed(4))
	}
	if last < first {
		return first
	}
	c.take(4 * (last - first))
	for c.fixed(4)&1 == 0 && !c.failed {
		last++
	}
	return last + 1
}

// Imports maps each GOT slot that the loader binds by name to that name. This includes the
// slots of the file's own functions that another module may override.
func (f *File) Imports() map[Vaddr]string {
	imports := make(map[Vaddr]string)
	symbols, names := f.from(f.tagAddr(elf.DT_SYMTAB)), f.dynamicNames()
	// The second word of a relocation holds its type, and above that its symbol.
	typeBits := [...]uint64{x86.Bits64: 32, x86.Bits32: 8}[f.mode]
	for _, table := range [][]byte{f.tagged(f.relocations, f.relocationsSize), f.tagged(elf.DT_JMPREL, elf.DT_PLTRELSZ)} {
		for ; len(table) >= int(f.relocationSize); table = table[f.relocationSize:] {
			info := f.wordAt(table[f.word:])
			if symbol := info >> typeBits * f.symbolSize; bindsSlot(uint32(info&(1<<typeBits-1))) && symbol+f.symbolSize <= uint64(len(symbols)) {
				imports[Vaddr(f.wordAt(table))] = names.at(le.Uint32(symbols[symbol:]))
			}
		}
	}
	return imports
}
