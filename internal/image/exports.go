package image

import "debug/elf"

// maxChain bounds a walk along one chain of a hash table, which a hostile file can make a circle.
const maxChain = 1024

// Export looks up a symbol that the file defines for others. It uses the hash table, as the loader
// does, and so reads only a few words.
func (f *File) Export(name string) (Symbol, bool) {
	candidates := f.gnuCandidates
	if f.tagAddr(elf.DT_GNU_HASH) == nowhere {
		candidates = f.sysVCandidates
	}
	for _, index := range candidates(name) {
		entry := f.peek(f.tagAddr(elf.DT_SYMTAB)+Vaddr(uint64(index)*f.symbolSize), f.symbolSize)
		if found := f.appendSymbols(nil, entry, ""); found != nil && f.dynamicName(uint64(le.Uint32(entry))) == name {
			found[0].Name = name
			return found[0], true
		}
	}
	return Symbol{}, false
}

// gnuHash is the start of a DT_GNU_HASH table. Its Bloom filter turns away most names.
type gnuHash struct {
	buckets, first, shift uint32
	bloom                 []byte
	rest                  Vaddr // the buckets, and then the chains
}

func (f *File) readGNUHash() (h gnuHash) {
	const headerSize, maxBloom = 16, 4 << 20
	at := f.tagAddr(elf.DT_GNU_HASH)
	if header := f.peek(at, headerSize); len(header) == headerSize {
		size := f.word * uint64(le.Uint32(header[8:]))
		h = gnuHash{le.Uint32(header), le.Uint32(header[4:]), le.Uint32(header[12:]), f.peek(at+headerSize, min(size, maxBloom)), at + headerSize + Vaddr(size)}
	}
	return h
}

func (f *File) gnuCandidates(name string) (indexes []uint32) {
	h, hash := f.cached.hash.get(f.readGNUHash), uint32(5381)
	word := uint32(f.word)
	if h.buckets == 0 || len(h.bloom) < int(word) {
		return nil
	}
	for _, b := range []byte(name) {
		hash = hash*33 + uint32(b)
	}
	bits := uint64(1)<<(hash%(8*word)) | uint64(1)<<(hash>>h.shift%(8*word))
	if f.wordAt(h.bloom[hash/(8*word)%(uint32(len(h.bloom))/word)*word:])&bits != bits {
		return nil
	}
	start := f.tableWord(h.rest, hash%h.buckets)
	for index := start; index >= max(h.first, 1) && index-start < maxChain; index++ {
		link := f.tableWord(h.rest+4*Vaddr(h.buckets), index-h.first)
		if link|1 == hash|1 {
			indexes = append(indexes, index)
		}
		if link&1 != 0 {
			break
		}
	}
	return indexes
}

func (f *File) sysVCandidates(name string) (indexes []uint32) {
	table, hash := f.tagAddr(elf.DT_HASH), uint32(0)
	buckets := f.tableWord(table, 0)
	if buckets == 0 {
		return nil
	}
	for _, b := range []byte(name) {
		hash = hash<<4 + uint32(b)
		hash = (hash ^ hash>>24&0xf0) & 0x0fffffff
	}
	for index := f.tableWord(table+8, hash%buckets); index != 0 && len(indexes) < maxChain; index = f.tableWord(table+8+4*Vaddr(buckets), index) {
		indexes = append(indexes, index)
	}
	return indexes
}

// tableWord reads one of a table's 32-bit words, or zero if it is outside the file.
func (f *File) tableWord(table Vaddr, index uint32) uint32 {
	if raw := f.peek(table+4*Vaddr(index), 4); len(raw) == 4 {
		return le.Uint32(raw)
	}
	return 0
}
