package layout

import (
	"errors"
	"math/rand/v2"
	"slices"

	"tandem/internal/mem"
)

// The address space of a 32-bit program, from the bottom: its fixed addresses, a partition for each replica's images,
// one for each replica's data, hidden memory, and gates. Replicas with equal data addresses have a single partition
// for those. The kernel puts a new program's images above those for images, and nothing among the gates.
const (
	narrowFloor  = 0x1000_0000 // From here on all addresses have as many hex digits.
	narrowImages = 384 << 20
	// NarrowHidden is below all that is hidden from such a program.
	NarrowHidden mem.Addr = 0xce00_0000
	// NarrowStep divides the distances between partitions, so replicas share the bits of an address below it.
	NarrowStep = 1 << 24
)

var narrowGates = mem.Range{Start: 0xfe00_0000, End: 0xff00_0000}

// MayHoldNarrowGate reports whether any replica could have one in a range.
func MayHoldNarrowGate(r mem.Range) bool { return narrowGates.Overlaps(r) }

// Loaded is what the kernel has given a new 32-bit program.
type Loaded struct {
	Used       []mem.Range // in any replica
	FixedEnd   mem.Addr    // of an executable that cannot move
	StackLimit uint64
}

// ErrNoRoom is a 32-bit program whose fixed addresses leave too few for the replicas.
var ErrNoRoom = errors.New("its fixed addresses leave too little of the 4 GiB for the replicas")

// NewNarrow is New for a 32-bit program.
func NewNarrow(level Level, gates []mem.Addr, loaded Loaded, random *rand.Rand) (*Layout, error) {
	const leastShare = 4 * NarrowStep
	replicas, shares := uint64(len(gates)), uint64(1)
	if level == Full {
		shares = replicas
	}
	images := mem.Span(alignUp(max(loaded.FixedEnd, narrowFloor), NarrowStep), narrowImages)
	if images.End.Add(shares*leastShare) > NarrowHidden {
		return nil, ErrNoRoom
	}
	share := uint64(NarrowHidden-images.End) / shares &^ (NarrowStep - 1)
	l := &Layout{level: level, random: random, gates: gates, zones: narrowZones(narrowImages/replicas&^(NarrowStep-1), share, loaded.StackLimit)}
	l.narrow, l.lanes = l.newHiding(), make([]mem.Addr, replicas)
	imageOrder, dataOrder := random.Perm(int(replicas)), random.Perm(int(shares))
	for r := range gates {
		if level == None {
			r = 0
		}
		l.imageBase = append(l.imageBase, images.Start.Add(uint64(imageOrder[r])*l.zones.image.Size()))
		l.dataBase = append(l.dataBase, images.End.Add(uint64(dataOrder[r%int(shares)])*share))
	}
	l.reserved.add(mem.Range{Start: NarrowHidden, End: 1 << 32})
	l.openZones()
	// The images move before anything else is mapped.
	for _, used := range loaded.Used {
		for _, base := range l.imageBase {
			if own := intersect(used, l.zones.image.Shifted(base)); own.Start < own.End {
				l.free[Image].remove(own.Shifted(l.imageBase[0] - base))
			}
		}
	}
	l.heapStart = (l.dataBase[0] + l.zones.heap.Start).Add(l.jitter(share / 64))
	// The end of a partition is no address in it, and would not be translated.
	l.stackTop = l.dataBase[0] + l.zones.stack.End - mem.PageSize - mem.Addr(l.jitter(stackSpread))
	l.own = l.newOwn()
	return l, nil
}

const stackSpread = 4 << 20

// narrowZones gives most of a share to one zone, in which the heap grows up and other memory down. Files go
// there too once their own is full.
func narrowZones(images, share, stackLimit uint64) (z zones) {
	const guard = 2 << 20
	stack := mem.PageDown(min(max(min(stackLimit, share)+stackSpread+guard, share/32), share/4))
	z.image, z.data = mem.Span(0, images), mem.Span(0, share)
	z.shared = mem.Span(0, share/16*3)
	z.files = mem.Span(z.shared.End, share/32)
	z.stack = mem.Range{Start: mem.Addr(share - stack), End: z.data.End}
	z.own = mem.Range{Start: z.files.End, End: z.stack.Start}
	z.heap = z.own
	return z
}

// IsNarrow reports whether addresses have 32 bits.
func (l *Layout) IsNarrow() bool { return l.narrow != nil }

// Share is the size of a replica's partition for data.
func (l *Layout) Share() uint64 { return l.zones.data.Size() }

// Borrow finds the leader's address of a range that is vacant in every replica's own memory.
func (l *Layout) Borrow(req Request) (mem.Addr, bool) {
	if !l.IsNarrow() || !req.isPossible() {
		return 0, false
	}
	for vacant := l.own[0].zone.free.clone(); ; {
		found, ok := vacant.takeLast(req.Size, req.Align)
		taken := false
		for r := range l.own {
			taken = taken || !l.own[r].Vacant(found.Shifted(l.dataBase[r]-l.dataBase[0]))
		}
		if !ok || !taken {
			return found.Start, ok
		}
	}
}

// placeTrampolines gives them a slot of their own, as a jump reaches any address.
func (l *Layout) placeTrampolines(size uint64) ([]mem.Addr, bool) {
	whole, ok := l.free[Image].take(size+shifts*mem.PageSize, mem.PageSize)
	if !ok {
		return nil, false
	}
	s := slot{whole: whole, image: mem.Span(whole.End, 0), shift: l.chooseShifts(mem.PageSize)}
	s.mapped = rangesOf(mem.Span(whole.Start+s.shift[0], size))
	l.images = slices.Insert(l.images, l.slotFrom(whole.Start), s)
	at := make([]mem.Addr, len(l.gates))
	for r := range at {
		at[r] = l.Translate(whole.Start+s.shift[0], r)
	}
	return at, true
}

// ReleaseTrampolines records that the leader's are gone.
func (l *Layout) ReleaseTrampolines(r mem.Range) {
	if l.IsNarrow() {
		l.Release(r)
	}
}
