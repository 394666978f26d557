package calls

import (
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"

	"tandem/internal/mem"
)

// MaxTransfer is the most bytes that the kernel moves in one call.
const MaxTransfer = math.MaxInt32 &^ (mem.PageSize - 1)

// An extent says how many elements a pointer leads to.
type extent struct {
	source  source
	sibling int
	offset  uint64 // of a pointee; or the bytes of an ioctl's size that do not count
	base    uint64 // the count if there is no source, or if the source gives 0
	floor   uint64 // the kernel touches no less, unless the source gives 0
	ceiling uint64 // if not 0, the kernel goes no further than this
	limit   uint64 // if not 0, the kernel fails a greater count and touches nothing
	narrow  bool   // its words have 32 bits
}

type source uint8

const (
	sourceNone       source = iota
	sourceValue             // the sibling
	sourceInt               // the sibling, which fails the call if it is negative
	sourcePointee           // the int that the sibling points to
	sourceBits              // bytes in the whole words that hold the sibling's number of bits
	sourcePages             // pages in the sibling's number of bytes
	sourceSemaphores        // the size of the System V set that the sibling names
	sourceIoctl             // the size that is part of the sibling, an ioctl's request
	sourceNodes             // bytes in the whole words that hold one bit fewer than the sibling says
	sourceWideNodes         // the same in words of 64 bits, which the kernel fills for any ABI
)

func fixed(count uint64) extent       { return extent{base: count} }
func lenIn(sibling int) extent        { return extent{source: sourceValue, sibling: sibling} }
func intIn(sibling int) extent        { return extent{source: sourceInt, sibling: sibling} }
func lenAt(sibling int) extent        { return extent{source: sourcePointee, sibling: sibling} }
func bitsIn(sibling int) extent       { return extent{source: sourceBits, sibling: sibling} }
func pagesIn(sibling int) extent      { return extent{source: sourcePages, sibling: sibling} }
func semaphoresIn(sibling int) extent { return extent{source: sourceSemaphores, sibling: sibling} }

func sizeOfRequest(sibling int) extent { return extent{source: sourceIoctl, sibling: sibling} }
func nodesIn(sibling int) extent       { return extent{source: sourceNodes, sibling: sibling} }

func (e extent) past(offset uint64) extent {
	e.offset = offset
	return e
}

func (e extent) atLeast(floor uint64) extent {
	e.floor = floor
	return e
}

func (e extent) cutTo(ceiling uint64) extent {
	e.ceiling = ceiling
	return e
}

func (e extent) failsOver(limit uint64) extent {
	e.limit = limit
	return e
}

func (e extent) zeroMeans(count uint64) extent {
	e.base = count
	return e
}

// A view is one replica's memory, with room to read a word of it without allocating.
type view struct {
	mem.Memory
	word *[8]byte
	err  error // why a count could not be found out
}

// load reads a number of up to 8 bytes.
func (v *view) load(at mem.Addr, width uint64) (value uint64, ok bool) {
	clear(v.word[:])
	if v.Read(at, v.word[:width]) != int(width) {
		return 0, false
	}
	return binary.LittleEndian.Uint64(v.word[:]), true
}

// count evaluates e in one replica.
func (v *view) count(e extent, siblings *values) uint64 {
	n := v.measure(e, siblings[e.sibling])
	switch {
	case n == 0:
		return e.base
	case e.limit != 0 && n > e.limit:
		return 0
	case e.ceiling != 0:
		n = min(n, e.ceiling)
	}
	return max(n, e.floor)
}

func (v *view) measure(e extent, sibling uint64) (n uint64) {
	switch e.source {
	case sourceValue:
		return sibling
	case sourceInt:
		return nonNegative(sibling)
	case sourcePointee:
		n, _ = v.load(mem.Addr(sibling).Add(e.offset), 4)
		return nonNegative(n)
	case sourceBits:
		return e.wordsFor(nonNegative(sibling))
	case sourceIoctl:
		return max(sibling&requestSizeBits>>16, e.offset) - e.offset
	case sourceNodes:
		return e.wordsFor(min(max(sibling, 1)-1, MaxTransfer))
	case sourceWideNodes:
		if e.narrow && sibling == 1 {
			return 4 // The kernel stores a word even for no bits.
		}
		return (min(max(sibling, 1)-1, MaxTransfer) + 63) / 64 * 8
	case sourcePages:
		return mem.PageUp(sibling) / mem.PageSize
	case sourceSemaphores:
		var err error
		if n, err = semaphoreCount(sibling); err != nil {
			v.err = err
		}
	}
	return n
}

// wordsFor returns the size of the whole words that hold some bits.
func (e extent) wordsFor(bits uint64) uint64 {
	if e.narrow {
		return (bits + 31) / 32 * 4
	}
	return (bits + 63) / 64 * 8
}

func nonNegative(n uint64) uint64 { return uint64(max(int32(n), 0)) }

// semaphoreCount returns the size of a System V set, or 0 if there is no such set. No
// argument of semctl gives it. Replicas cannot leave the monitor's IPC namespace, so the
// monitor's list is theirs.
func semaphoreCount(id uint64) (uint64, error) {
	const idColumn, countColumn = 1, 3
	list, err := os.ReadFile("/proc/sysvipc/sem")
	if err != nil {
		return 0, fmt.Errorf("listing semaphore sets: %w", err)
	}
	want := strconv.FormatUint(id, 10)
	for line := range strings.Lines(string(list)) {
		if columns := strings.Fields(line); len(columns) > countColumn && columns[idColumn] == want {
			return strconv.ParseUint(columns[countColumn], 10, 64)
		}
	}
	return 0, nil
}
