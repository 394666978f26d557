package image

import "slices"

// MinText is the length of the shortest text that Texts can find. Wherever such a text lies, it
// covers a whole aligned word, so a search need look at no other.
const MinText = 16

// Texts returns those of the wanted texts that end a C string, or a line of one, among the file's
// constants. It makes one pass, however many there are.
func (f *File) Texts(wanted []string) []string {
	search := newTextSearch(wanted)
	if constants, ok := f.Section(".rodata"); ok {
		search.through(f.SectionData(constants))
		return search.found
	}
	for _, s := range f.segments {
		if !s.Writable() {
			search.through(f.Bytes(s.Vaddr, s.FileSize))
		}
	}
	return search.found
}

type textSearch struct {
	words map[uint64][]textWord
	// filter spares nearly every word a look in the map.
	filter [1 << 14]bool
	found  []string
}

// textWord is a place in a text where its first aligned word may start.
type textWord struct {
	text   string
	offset int
}

func filterSlot(word uint64) uint64 { return word * 0x9e3779b97f4a7c15 >> (64 - 14) }

func newTextSearch(wanted []string) *textSearch {
	s := &textSearch{words: make(map[uint64][]textWord, 8*len(wanted))}
	for _, text := range wanted {
		for offset := 0; offset < 8 && len(text) >= MinText; offset++ {
			word := le.Uint64([]byte(text[offset : offset+8]))
			s.words[word], s.filter[filterSlot(word)] = append(s.words[word], textWord{text, offset}), true
		}
	}
	return s
}

func (s *textSearch) through(data []byte) {
	for rest := data; len(rest) >= 8; rest = rest[8:] {
		if word := le.Uint64(rest); s.filter[filterSlot(word)] {
			s.check(data, len(data)-len(rest), s.words[word])
		}
	}
}

func (s *textSearch) check(data []byte, at int, candidates []textWord) {
	for _, c := range candidates {
		start, end := at-c.offset, at-c.offset+len(c.text)
		if start >= 0 && end < len(data) && (data[end] == 0 || data[end] == '\n') && string(data[start:end]) == c.text && !slices.Contains(s.found, c.text) {
			s.found = append(s.found, c.text)
		}
	}
}
