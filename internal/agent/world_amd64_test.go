package agent

import (
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"tandem/internal/agent/abi"
	"tandem/internal/guest"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// job and op are the driver's structures.
type job struct {
	Block, Ops     mem.Addr
	Count          uint64
	Gates          [2]mem.Addr
	OpenedBy, Done uint32
}

type op struct {
	Word mem.Addr
	Seen uint64
}

const (
	worldBase mem.Addr = 1 << 44
	worldSize          = 1 << 34
	// zoneSize is the size of a replica's own words. As many shared ones follow them.
	zoneSize = 1 << 25
)

// script is the words that one thread increments, as offsets into its replica's data.
type script []uint64

// world is the memory of several replicas, in a file that the driver maps.
type world struct {
	t       *testing.T
	file    *os.File
	free    mem.Addr
	window  Window
	private []Private
	data    []mem.Addr
	scripts []script
}

func buildDriver(t *testing.T) string {
	var defines []string
	for name, value := range map[string]int64{"SAVE_RAX": int64(HookOffsets.SaveRAX), "SAVE_RCX": int64(HookOffsets.SaveRCX), "SITE": int64(HookOffsets.Site),
		"ENTER": int64(HookOffsets.Enter), "LEAVE": int64(HookOffsets.Leave), "FIRST_SITE": abi.FirstSite, "BASE": int64(worldBase)} {
		defines = append(defines, fmt.Sprintf("-D%s=%d", name, value))
	}
	return build(t, "driver", defines...)
}

// build compiles a program in testdata.
func build(t *testing.T, name string, flags ...string) string {
	program := filepath.Join(t.TempDir(), name)
	flags = append(flags, "-O2", "-Wall", "-Wextra", "-Werror", "-pthread", "-D_GNU_SOURCE", "testdata/"+name+".c", "-o", program)
	if output, err := exec.Command("gcc", flags...).CombinedOutput(); err != nil {
		t.Fatalf("gcc: %v\n%s", err, output)
	}
	return program
}

func newWorld(t *testing.T, kind Kind, replicas int, scripts []script) *world {
	file, err := tracee.NewMemory("world", worldSize)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	w := &world{t: t, file: file, free: worldBase + mem.PageSize, scripts: scripts}
	gate := w.take(uint64(len(amd64Code)))
	store(w, gate, amd64Code)
	w.window = Window{Start: w.take(ringOffset(replicas, abi.MaxThreads)), Replicas: replicas}
	for r := range replicas {
		w.private, w.data = append(w.private, Private(w.take(PrivateSize(abi.MaxThreads)))), append(w.data, w.take(2*zoneSize))
		for thread, words := range scripts {
			ops := make([]op, len(words))
			for i, word := range words {
				ops[i].Word = w.data[r].Add(word)
			}
			j := job{Block: w.private[r].Block(slotOf(thread)), Ops: w.take(uint64(binary.Size(ops))), Count: uint64(len(ops))}
			store(w, j.Ops, ops)
			store(w, j.Block, abi.Block{Hooks: kind.Hooks(Ordering, r, Placed{For(guest.AMD64), gate}),
				Links: inWholeFile(kind.Links(w.private[r], w.window, r, slotOf(thread), Holder(thread+1), mem.Span(w.data[r]+zoneSize, zoneSize)), r, replicas)})
			store(w, w.job(r, thread), j)
		}
	}
	return w
}

func slotOf(thread int) Slot { return CommonSlot + 1 + Slot(thread) }

// take returns unused pages.
func (w *world) take(size uint64) mem.Addr {
	at := w.free
	w.free = mem.PageUp(at.Add(size))
	return at
}

func store[T any](w *world, at mem.Addr, value T) {
	raw, err := binary.Append(nil, binary.LittleEndian, value)
	if err == nil {
		_, err = w.file.WriteAt(raw, int64(at-worldBase))
	}
	if err != nil {
		w.t.Fatal(err)
	}
}

func load[T any](w *world, at mem.Addr, count int) []T {
	values := make([]T, count)
	if _, err := w.file.ReadAt(unsafe.Slice((*byte)(unsafe.Pointer(&values[0])), binary.Size(values)), int64(at-worldBase)); err != nil {
		w.t.Fatal(err)
	}
	return values
}

// edit changes one value in place.
func edit[T any](w *world, at mem.Addr, change func(*T)) {
	value := &load[T](w, at, 1)[0]
	change(value)
	store(w, at, value)
}

func (w *world) job(replica, thread int) mem.Addr {
	return worldBase.Add(uint64((replica*len(w.scripts) + thread) * binary.Size(job{})))
}

func (w *world) done(replica, thread int) mem.Addr {
	return w.job(replica, thread).Add(uint64(unsafe.Offsetof(job{}.Done)))
}

func (w *world) ring(slot Slot) mem.Addr {
	return w.window.Start.Add(ringOffset(w.window.Replicas, slot))
}

func (w *world) replay(replica int) mem.Addr { return w.private[replica].SharedWall().End }

// holdBack keeps a thread from starting until one of two words is not zero.
func (w *world) holdBack(replica, thread int, first, second mem.Addr) {
	edit(w, w.job(replica, thread), func(j *job) { j.Gates = [2]mem.Addr{first, second} })
}

// run runs every thread to its end. It requires that the leader lost no increment, and that every
// follower saw what the leader did. It returns how often the threads slept.
func (w *world) run(driver string) (sleeps int64) {
	hung, cancel := context.WithTimeout(w.t.Context(), time.Minute)
	defer cancel()
	command := exec.CommandContext(hung, driver)
	command.ExtraFiles = []*os.File{w.file}
	if err := command.Run(); err != nil {
		w.t.Fatalf("the driver ended with %v (%v)", err, hung.Err())
	}
	counts := map[uint64]uint64{}
	for thread, words := range w.scripts {
		leader := w.results(0, thread)
		for r := 1; r < w.window.Replicas; r++ {
			for i, got := range w.results(r, thread) {
				if got.Seen != leader[i].Seen {
					w.t.Fatalf("op %d of thread %d saw %d in the leader and %d in replica %d", i, thread, leader[i].Seen, got.Seen, r)
				}
			}
		}
		for _, word := range words {
			counts[word]++
		}
	}
	for word, want := range counts {
		if got := load[uint64](w, w.data[0].Add(word), 1)[0]; got != want {
			w.t.Fatalf("the word at %#x counted %d of %d increments", word, got, want)
		}
	}
	return command.ProcessState.SysUsage().(*syscall.Rusage).Nvcsw
}

func (w *world) results(replica, thread int) []op {
	return load[op](w, load[job](w, w.job(replica, thread), 1)[0].Ops, len(w.scripts[thread]))
}
