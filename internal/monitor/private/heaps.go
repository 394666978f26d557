package private

import (
	"encoding/binary"

	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
)

// An allocator takes its locks, or spares them, by what its heap holds. So threads that allocate from heaps
// which differ make different sync ops, and only taking turns keeps them together.

// ForeseeThread settles on the serial agent, if the choice is tandem's and the replicas' heaps differ.
// The set is about to make a second thread.
func (p *Thread) ForeseeThread(threads replica.Group) {
	sp := p.space()
	if !sp.Settings.AgentOpen || sp.Members() > 1 {
		return
	}
	differ := sp.GrowsApart()
	if !differ && !p.set.Process().HadThreads() {
		for follower := range threads.Followers().All() {
			differ = differ || blocksDiffer(p.heapOf(threads.Leader()), p.heapOf(follower))
		}
	}
	if differ {
		sp.ChooseSerial("its heap has grown differently in each replica")
	}
}

const (
	// mostWalked bounds the walk. A larger heap has grown in many steps, which would show a difference.
	mostWalked = 4 << 20
	windowSize = 64 << 10
)

// heap reads the part of a replica's that lies below the break.
type heap struct {
	memory   mem.Memory
	used     mem.Range
	wordSize uint64
	window   []byte
	from     uint64 // the window's offset
}

func (p *Thread) heapOf(t replica.Stopped) *heap {
	own := p.space().Layout.Own(t.Index())
	return &heap{memory: t, used: mem.Range{Start: own.Heap().Start, End: own.Break}, wordSize: t.ABI().WordSize}
}

// header is the second word of a block of glibc's malloc: its size, and flags that say what is free.
type header uint64

func (h header) size() uint64 { return uint64(h) &^ 7 }

// headerAt returns that of the block at an offset, or 0 if there is none.
func (h *heap) headerAt(offset uint64) header {
	at := offset + h.wordSize
	if at+h.wordSize > h.from+uint64(len(h.window)) {
		h.window, h.from = append(h.window[:0], make([]byte, windowSize)...), at
		h.window = h.window[:h.memory.Read(h.used.Start.Add(at), h.window)]
	}
	var word [8]byte
	copy(word[:h.wordSize], h.window[at-h.from:])
	if found := header(binary.LittleEndian.Uint64(word[:])); found.size()%(2*h.wordSize) == 0 && found.size() <= h.used.Size()-offset {
		return found
	}
	return 0
}

// blocksDiffer finds a difference that is still too small to have moved the break. It knows only glibc's
// malloc, and takes other allocators' heaps to be alike.
func blocksDiffer(a, b *heap) bool {
	// The first block of i386 is aligned for what follows its header.
	for offset := 16 - 2*a.wordSize; offset < min(a.used.Size(), b.used.Size(), mostWalked); {
		one, other := a.headerAt(offset), b.headerAt(offset)
		if one.size() == 0 || other.size() == 0 {
			break
		}
		if one != other {
			return true
		}
		offset += one.size()
	}
	return false
}
