package execute_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/monitortest"
	"tandem/internal/monitor/replica"
)

// ignored is a signal that does nothing natively, but ends a traced thread's wait.
const ignored = unix.SIGCHLD

// inPieces is more than is sealed at a time.
const inPieces = 9 << 20

func randomBytes(random *rand.Rand, size int) []byte {
	raw := make([]byte, size)
	var seed [32]byte
	seed[0], seed[1] = byte(random.Uint32()), byte(random.Uint32())
	rand.NewChaCha8(seed).Read(raw)
	return raw
}

func closeAtEnd(t *testing.T, err error, fds ...int) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		for _, fd := range fds {
			unix.Close(fd)
		}
	})
}

func pipe(t *testing.T, flags int) (reader, writer int) {
	var ends [2]int
	err := unix.Pipe2(ends[:], flags|unix.O_CLOEXEC)
	closeAtEnd(t, err, ends[:]...)
	return ends[0], ends[1]
}

// serve runs the program, whose last call must give every replica the wanted result. No follower may
// make any call that the leader makes for all.
func serve(t *testing.T, r *monitortest.Rig, want calls.Result) {
	t.Helper()
	if err := r.Serve(); err != nil {
		t.Fatal(err)
	}
	for _, thread := range r.Threads {
		if got := thread.Results[len(thread.Results)-1]; got != want {
			t.Fatalf("replica %d got %v, want %v", thread.Index(), got, want)
		}
		for _, made := range thread.Made {
			if thread.Index() > 0 && calls.Led(made.Nr) {
				t.Fatalf("replica %d made %v", thread.Index(), made.Nr)
			}
		}
	}
}

func TestAWriteArrivesWholeWhateverIgnoredSignalsCutIt(t *testing.T) {
	cuts := 0
	monitortest.EachSeed(t, 150, func(t *testing.T, seed uint64) {
		r := monitortest.NewRandomRig(t, seed, calls.Strict)
		size := 1 + r.Random.IntN(100_000)
		if r.Shared = check.Exposure(r.Random.IntN(3)); seed%50 == 0 {
			size, r.Shared = inPieces, check.Writable
		}
		data := randomBytes(r.Random, size)
		_, fd := pipe(t, 0)
		r.Fill(0, data)
		r.Program = []monitortest.Instruction{monitortest.Transferring([]calls.Number{sys.Write, sys.Sendto}[seed%2], fd, uint64(size))}
		var arrived []byte
		r.Kernel = func(thread *monitortest.Thread, call replica.Request) calls.Result {
			n := call.Args[2]
			if call.Nr == sys.Munmap {
				return 0
			}
			if r.Random.IntN(3) > 0 {
				thread.Send(ignored, 0)
				if cuts++; r.Random.IntN(4) == 0 || n == 1 {
					return calls.RestartIfAsked
				}
				n = 1 + r.Random.Uint64N(n-1)
			}
			arrived = append(arrived, thread.Bytes(call.Args[1], n)...)
			return calls.Result(n)
		}
		if serve(t, r, calls.Result(size)); !bytes.Equal(arrived, data) {
			t.Errorf("%d bytes arrived, which are not the %d that were written", len(arrived), size)
		}
	})
	if cuts == 0 {
		t.Error("no write was cut")
	}
}

func TestAShortWriteStaysShortWhereItWouldNatively(t *testing.T) {
	for name, c := range map[string]struct {
		pipeFlags int
		nr        calls.Number
		flags     uint64
		signal    unix.Signal
	}{
		"a handler":    {nr: sys.Write, signal: unix.SIGUSR1},
		"O_NONBLOCK":   {nr: sys.Write, pipeFlags: unix.O_NONBLOCK, signal: ignored},
		"MSG_DONTWAIT": {nr: sys.Sendto, flags: unix.MSG_DONTWAIT, signal: ignored},
	} {
		t.Run(name, func(t *testing.T) {
			r := monitortest.NewRandomRig(t, 1, calls.Strict)
			_, fd := pipe(t, c.pipeFlags)
			r.Program = []monitortest.Instruction{monitortest.Catching(unix.SIGUSR1, 0), monitortest.Transferring(c.nr, fd, 1000, c.flags)}
			r.Kernel = func(thread *monitortest.Thread, _ replica.Request) calls.Result {
				thread.Send(c.signal, 0)
				return 300
			}
			serve(t, r, 300)
		})
	}
}

func TestNoByteLeavesIfAnyDiffers(t *testing.T) {
	monitortest.EachSeed(t, 150, func(t *testing.T, seed uint64) {
		r := monitortest.NewRandomRig(t, seed, []calls.Policy{calls.Strict, calls.Balanced}[seed%2])
		size := 1 + r.Random.IntN(8000)
		if r.Shared = check.Exposure(r.Random.IntN(3)); seed%50 == 0 {
			size, r.Shared = inPieces, check.Writable
		}
		reader, fd := pipe(t, unix.O_NONBLOCK)
		odd, offset := r.Threads[r.Random.IntN(len(r.Threads))], uint64(size-1-r.Random.IntN(min(size, 4000)))
		odd.Write(odd.At(offset), []byte{1})
		r.Program = []monitortest.Instruction{monitortest.Transferring(sys.Write, fd, uint64(size))}
		mismatch, ok := errors.AsType[*check.Mismatch](r.Serve())
		if !ok || mismatch.Offset != offset&^7 || mismatch.Replica != max(odd.Index(), 1) {
			t.Fatalf("got %+v, want a mismatch at offset %d of replica %d", mismatch, offset, odd.Index())
		}
		_, err := unix.Read(reader, make([]byte, 1))
		if err != unix.EAGAIN || slices.ContainsFunc(r.Leader().Made, func(made replica.Request) bool { return made.Nr == sys.Write }) {
			t.Errorf("something was written: the pipe gives %v, and the leader made %v", err, r.Leader().Made)
		}
	})
}

func TestTheKernelReadsWhatWasCompared(t *testing.T) {
	r := monitortest.NewRandomRig(t, 1, calls.Strict)
	r.Shared = check.Writable
	r.Fill(0, []byte("honest"))
	r.Program = []monitortest.Instruction{monitortest.Transferring(sys.Write, -1, 6)}
	r.Kernel = func(thread *monitortest.Thread, call replica.Request) calls.Result {
		// Another thread tries both the program's buffer and the one that the kernel was given.
		thread.Write(thread.At(0), []byte("forged"))
		thread.Write(mem.Addr(call.Args[1]), []byte("forged"))
		if got := thread.Bytes(call.Args[1], 6); string(got) != "honest" {
			t.Errorf("the kernel read %q", got)
		}
		return 6
	}
	serve(t, r, 6)
}

func TestRandomBytesFillTheBufferInEveryReplica(t *testing.T) {
	monitortest.EachSeed(t, 100, func(t *testing.T, seed uint64) {
		r := monitortest.NewRandomRig(t, seed, calls.Strict)
		r.Shared = check.Exposure(r.Random.IntN(3))
		source := randomBytes(r.Random, 1+r.Random.IntN(10*mem.PageSize))
		size, left := uint64(len(source)), source
		r.Program = []monitortest.Instruction{{Call: func(thread *monitortest.Thread) replica.Request {
			return replica.Call(sys.Getrandom, uint64(thread.At(0)), size)
		}}}
		r.Kernel = func(thread *monitortest.Thread, call replica.Request) calls.Result {
			thread.Send(ignored, 0)
			n := thread.Write(mem.Addr(call.Args[0]), left[:min(call.Args[1], (1+r.Random.Uint64N(3))*mem.PageSize)])
			left = left[n:]
			return calls.Result(n)
		}
		serve(t, r, calls.Result(size))
		for _, thread := range r.Threads {
			if !bytes.Equal(thread.Bytes(uint64(thread.At(0)), size), source) {
				t.Errorf("replica %d has other bytes", thread.Index())
			}
		}
	})
}

func TestASealedBatchIsSentUpToItsFirstShortMessage(t *testing.T) {
	const headers, headerSize, sentOffset, vectors, text, length = 0, 64, 56, 1024, 2048, 10
	r := monitortest.NewRandomRig(t, 1, calls.Strict)
	r.Shared = check.Writable
	for _, thread := range r.Threads {
		thread.Write(thread.At(vectors), guest.AMD64.Words(uint64(thread.At(text)), length))
		thread.Write(thread.At(headers), bytes.Repeat(guest.AMD64.Words(0, 0, uint64(thread.At(vectors)), 1, 0, 0, 0, 0), 4))
	}
	r.Program = []monitortest.Instruction{monitortest.Transferring(sys.Sendmmsg, -1, 4)}
	results := []calls.Result{length, length, 3}
	r.Kernel = func(_ *monitortest.Thread, call replica.Request) (result calls.Result) {
		if call.Nr != sys.Sendmsg || len(results) == 0 {
			t.Errorf("the leader made %v, with %d results left", call.Nr, len(results))
			return 0
		}
		result, results = results[0], results[1:]
		return result
	}
	serve(t, r, 3)
	for _, thread := range r.Threads {
		for i, want := range []uint32{length, length, 3, 0} {
			if got, _ := mem.Load[uint32](thread, thread.At(uint64(i)*headerSize+sentOffset)); got != want {
				t.Errorf("replica %d: message %d counts %d bytes, want %d", thread.Index(), i, got, want)
			}
		}
	}
}
