package guest

import (
	"encoding/binary"

	"tandem/internal/mem"
)

const longestWord = 8

// cut drops the bits that a word does not have.
func (a *ABI) cut(value uint64) uint64 { return value & (^uint64(0) >> (64 - 8*a.WordSize)) }

// Word decodes the word at an index. Beyond the end of raw, all are zero.
func (a *ABI) Word(raw []byte, index int) uint64 {
	var word [longestWord]byte
	if from := uint64(index) * a.WordSize; from+a.WordSize <= uint64(len(raw)) {
		copy(word[:a.WordSize], raw[from:])
	}
	return binary.LittleEndian.Uint64(word[:])
}

// Words encodes values as a structure or an array of words.
func (a *ABI) Words(values ...uint64) (raw []byte) {
	for _, value := range values {
		raw = binary.LittleEndian.AppendUint64(raw, value)[:uint64(len(raw))+a.WordSize]
	}
	return raw
}

// load reads a structure of size bytes. If any of it is unreadable, all is zero.
func load(m mem.Memory, at mem.Addr, size uint64) ([]byte, bool) {
	raw := make([]byte, size)
	ok := m.Read(at, raw) == len(raw)
	if !ok {
		clear(raw)
	}
	return raw, ok
}

// LoadPointer reads a pointer or a long.
func (a *ABI) LoadPointer(m mem.Memory, at mem.Addr) (mem.Addr, bool) {
	raw, ok := load(m, at, a.WordSize)
	return mem.Addr(a.Word(raw, 0)), ok
}

// StoreWord writes a pointer or a long.
func (a *ABI) StoreWord(m mem.Memory, at mem.Addr, value uint64) bool {
	return uint64(m.Write(at, a.Words(value))) == a.WordSize
}
