package agent

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"

	"tandem/internal/agent/abi"
	"tandem/internal/mem"
)

const ringRecords = abi.RingSize / abi.RecordSize

var parallelKinds = []Kind{SecureWoC, WoC, PartialOrder, TotalOrder}

// trial is one seed's choice of threads and replicas, for one agent.
type trial struct {
	*rand.Rand
	kind              Kind
	replicas, threads int
}

// forEachTrial runs the world that a test prepares, for each agent and a few seeds.
func forEachTrial(t *testing.T, prepare func(*testing.T, trial) (w *world, after func())) {
	driver := buildDriver(t)
	for _, kind := range parallelKinds {
		for seed := range uint64(3) {
			t.Run(fmt.Sprintf("%s/seed%d", kind, seed), func(t *testing.T) {
				random := rand.New(rand.NewPCG(seed, 0))
				w, after := prepare(t, trial{random, kind, 2 + int(seed), 2 + random.IntN(4)})
				w.run(driver)
				after()
			})
		}
	}
}

// scripts returns random ones of the same length, over those words.
func (c trial) scripts(length int, words []uint64) []script {
	scripts := make([]script, c.threads)
	for thread := range scripts {
		for range length {
			scripts[thread] = append(scripts[thread], words[c.IntN(len(words))])
		}
	}
	return scripts
}

// words returns a few of the process's own, and a shared one.
func (c trial) words() []uint64 {
	words := []uint64{zoneSize + 8*c.Uint64N(1024)}
	for range 4 + c.IntN(30) {
		words = append(words, 8*c.Uint64N(1024))
	}
	return words
}

func (w *world) head(slot Slot) uint64 { return load[abi.Header](w, w.ring(slot), 1)[0].Head }

// startAt makes every ring look as if it had been written and replayed up to a position.
func (w *world) startAt(position uint64) {
	for slot := CommonSlot; slot < slotOf(len(w.scripts)); slot++ {
		store(w, w.ring(slot), abi.Header{Head: position})
		for r, private := range w.private {
			edit(w, private.Block(slot), func(b *abi.Block) { b.Position = position })
			if r > 0 {
				store(w, w.window.Start.Add(cursorOffset(r, slot)), abi.Cursor{Tail: position, Lap: position &^ (abi.LapSize - 1)})
			}
		}
	}
	replay := abi.Replay{Oldest: position}
	for i := range uint64(ringRecords) {
		replay.Marks[i] = 2 * uint32((position+abi.RingSize-abi.RecordSize*(i+1))/abi.RingSize)
	}
	for r := range w.private {
		store(w, w.replay(r), &replay)
	}
}

// At this position the ring, the low half of a position and the marks all start again from zero.
func TestRingsWrapAround(t *testing.T) {
	const seam = abi.RingSize << 31
	forEachTrial(t, func(t *testing.T, c trial) (*world, func()) {
		w := newWorld(t, c.kind, c.replicas, c.scripts(20000, c.words()))
		w.startAt(seam - abi.RecordSize*(1+c.Uint64N(10000)))
		return w, func() {
			if head := w.head(slotOf(0)); head <= seam {
				t.Errorf("the ring got only to %#x", head)
			}
		}
	})
}

// One thread of each follower does not start until its leader has had to wait for room.
func TestFullRing(t *testing.T) {
	forEachTrial(t, func(t *testing.T, c trial) (*world, func()) {
		w := newWorld(t, c.kind, c.replicas, c.scripts(ringRecords+c.IntN(ringRecords), c.words()))
		full := w.ring(slotOf(0)).Add(uint64(unsafe.Offsetof(abi.Header{}.Waiting)))
		// The leader cannot finish without each follower's first thread, so the flag stays up for it.
		for r := 1; r < c.replicas; r++ {
			w.holdBack(r, 0, full, full)
		}
		return w, func() {}
	})
}

func TestClocksOverflow(t *testing.T) {
	forEachTrial(t, func(t *testing.T, c trial) (*world, func()) {
		w := newWorld(t, c.kind, c.replicas, c.scripts(20000, c.words()))
		start := abi.Clock{Time: -(2 + 2*c.Uint32N(200))}
		walls := make([]byte, 2*abi.WallSize)
		for at := 0; at < len(walls); at += abi.ClockSize {
			*(*abi.Clock)(unsafe.Pointer(&walls[at])) = start
		}
		for _, private := range w.private {
			store(w, mem.Addr(private), walls)
		}
		return w, func() {
			if !slices.ContainsFunc(w.records(0), func(record uint64) bool { return uint32(record) < start.Time }) {
				t.Error("no clock overflowed")
			}
		}
	})
}

func (w *world) records(thread int) []uint64 {
	return load[uint64](w, w.ring(slotOf(thread))+abi.HeaderSize, len(w.scripts[thread]))
}

func TestHashCollisions(t *testing.T) {
	forEachTrial(t, func(t *testing.T, c trial) (*world, func()) {
		// Every world of the same shape has its data at the same address.
		data := newWorld(t, c.kind, c.replicas, nil).data[0]
		key := func(word uint64) uint32 { return uint32(data.Add(word)/64) * abi.HashFactor >> (32 - abi.KeyBits) }
		var words []uint64
		for word, wanted := uint64(0), key(64*c.Uint64N(1024)); word < zoneSize; word += 64 {
			if key(word) == wanted {
				words = append(words, word, word+8)
			}
		}
		w := newWorld(t, c.kind, c.replicas, c.scripts(20000, words))
		return w, func() {
			clocks := slices.CompactFunc(w.records(0), func(a, b uint64) bool { return (a^b)>>abi.ClockShift%(1<<abi.ClockBits) == 0 })
			if len(words) < 4 || len(clocks) != 1 {
				t.Errorf("%d words did not all meet on one clock", len(words))
			}
		}
	})
}

// The example of the paper's second figure. In the leader, one thread takes and frees a lock, and
// then another thread does. In the follower the second thread comes first, and the first starts
// only when the second has either finished or gone to sleep for it.
func TestOnlyTotalOrderStallsOnUnrelatedLocks(t *testing.T) {
	const lockA, lockB = 0, 64
	driver := buildDriver(t)
	stalls := func(kind Kind, second uint64) bool {
		w := newWorld(t, kind, 2, []script{{lockA, lockA}, {second, second}})
		secondMark := w.replay(1).Add(uint64(unsafe.Offsetof(abi.Replay{}.Marks) + unsafe.Sizeof(abi.Replay{}.Marks[0])))
		w.holdBack(0, 1, w.done(0, 0), w.done(0, 0))
		w.holdBack(1, 1, w.done(0, 1), w.done(0, 1))
		w.holdBack(1, 0, w.done(1, 1), secondMark)
		w.run(driver)
		return load[job](w, w.job(1, 0), 1)[0].OpenedBy == 1
	}
	for _, kind := range parallelKinds {
		if got := stalls(kind, lockB); got != (kind == TotalOrder) {
			t.Errorf("%s stalled: %t", kind, got)
		}
	}
	if !stalls(PartialOrder, lockA) {
		t.Error("partial-order did not wait for an earlier op on the same lock")
	}
}
