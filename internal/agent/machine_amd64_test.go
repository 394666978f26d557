package agent

import (
	"context"
	"io"
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"tandem/internal/agent/abi"
	"tandem/internal/guest"
	"tandem/internal/mem"
)

// registers is the processor's structure.
type registers struct {
	R8, R9, R10, R11, R12, R13, R14, R15, RDI, RSI, RBP, RBX, RDX, RAX, RCX uint64
	RSP, RIP                                                                mem.Addr
	Flags                                                                   uint64
	GS                                                                      mem.Addr
	Signal                                                                  uint64
}

func (r *registers) args() [6]uint64 { return [6]uint64{r.RDI, r.RSI, r.RDX, r.R10, r.R8, r.R9} }

func (r *registers) calleeSaved() [6]uint64 {
	return [6]uint64{r.RBX, r.RBP, r.R12, r.R13, r.R14, r.R15}
}

// region is memory with nothing mapped around it.
type region struct {
	start mem.Addr
	bytes []byte
}

func (r region) from(at mem.Addr) []byte {
	return r.bytes[min(uint64(at-r.start), uint64(len(r.bytes))):]
}

func (r region) Read(at mem.Addr, into []byte) int  { return copy(into, r.from(at)) }
func (r region) Write(at mem.Addr, from []byte) int { return copy(r.from(at), from) }
func (r region) end() mem.Addr                      { return r.start.Add(uint64(len(r.bytes))) }

func view[T any](r region, at mem.Addr) *T { return (*T)(unsafe.Pointer(&r.from(at)[0])) }

// Where a machine has its parts. A replica's own lie at its multiple of replicaDistance.
const (
	gateAddr        mem.Addr = 1 << 40
	windowAddr      mem.Addr = 0x2b5 << 32 // unlike any number that a sample has
	privateAddr     mem.Addr = 3 << 40
	dataAddr        mem.Addr = 4 << 40
	replicaDistance mem.Addr = 1 << 36
	dataSize                 = 4 << 20
	threadSlot               = CommonSlot + 1

	// The program's SYSCALL, the instruction after it and the vDSO are each a UD2.
	callAddr  = gateAddr + 1<<16
	afterCall = callAddr + 2
	vdsoAddr  = callAddr + 4
)

// machine runs the embedded code for one thread of a leader and of a follower. They take turns,
// and every call of theirs comes to the test, so a seed fixes the whole run.
type machine struct {
	t             *testing.T
	command       *exec.Cmd
	requests      io.WriteCloser
	stops         io.Reader
	rings         *Rings
	ring          *Ring
	code, window  region
	private, data [2]region
	dataFiles     [2]*os.File
}

func newMachine(t *testing.T, processor string) *machine {
	hung, cancel := context.WithTimeout(context.Background(), time.Minute)
	m := &machine{t: t, command: exec.CommandContext(hung, processor)}
	m.code = m.share(m.newFile(uint64(vdsoAddr+2-gateAddr)), gateAddr)
	m.code.Write(gateAddr, For(guest.AMD64).Image(false))
	m.code.Write(callAddr, slices.Repeat([]byte{0x0f, 0x0b}, 3))
	m.shareRings()
	for r := range m.data {
		m.private[r] = m.share(m.newFile(PrivateSize(abi.MaxThreads)), privateAddr+mem.Addr(r)*replicaDistance)
		m.dataFiles[r] = m.newFile(dataSize)
		m.data[r] = m.share(m.dataFiles[r], dataAddr+mem.Addr(r)*replicaDistance)
	}
	m.requests, _ = m.command.StdinPipe() // Start reports what fails here.
	m.stops, _ = m.command.StdoutPipe()
	m.must(m.command.Start())
	t.Cleanup(func() {
		cancel()
		_ = m.command.Wait() // It has just been killed.
	})
	m.awaitStop(new(registers))
	return m
}

func (m *machine) must(err error) {
	if err != nil {
		m.t.Helper()
		m.t.Fatal(err)
	}
}

func (m *machine) newFile(size uint64) *os.File {
	fd, err := unix.MemfdCreate("machine", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	m.must(err)
	file := os.NewFile(uintptr(fd), "machine")
	m.t.Cleanup(func() { file.Close() })
	m.must(file.Truncate(int64(size)))
	return file
}

// share maps a file here, and has the processor map it at an address.
func (m *machine) share(file *os.File, at mem.Addr) region {
	size, err := file.Seek(0, io.SeekEnd)
	m.must(err)
	bytes, err := unix.Mmap(int(file.Fd()), 0, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	m.must(err)
	m.t.Cleanup(func() { m.must(unix.Munmap(bytes)) })
	m.command.Args, m.command.ExtraFiles = append(m.command.Args, at.String()), append(m.command.ExtraFiles, file)
	return region{at, bytes}
}

func (m *machine) shareRings() {
	var err error
	m.rings, err = NewRings(m.newFile(0), len(m.data))
	m.must(err)
	m.t.Cleanup(m.rings.Close)
	m.window = m.share(m.rings.File, windowAddr)
}

func (r *registers) raw() []byte { return unsafe.Slice((*byte)(unsafe.Pointer(r)), unsafe.Sizeof(*r)) }

func (m *machine) awaitStop(r *registers) {
	_, err := io.ReadFull(m.stops, r.raw())
	m.must(err)
}

// run runs a replica's thread until it stops.
func (m *machine) run(replica int, r *registers) {
	r.GS = m.base(replica)
	_, err := m.requests.Write(r.raw())
	m.must(err)
	m.awaitStop(r)
}

func (m *machine) base(replica int) mem.Addr {
	return Private(m.private[replica].start).Block(threadSlot)
}

func (m *machine) block(replica int) *abi.Block {
	return view[abi.Block](m.private[replica], m.base(replica))
}

// equip gives both threads an exchange.
func (m *machine) equip() {
	n, ok := m.rings.Equip(m.ring)
	if !ok {
		m.t.Fatal("no exchange is left")
	}
	for r := range m.data {
		m.block(r).Links.Exchange = Window{windowAddr, len(m.data)}.ExchangeLink(m.base(r), n) + abi.Offset(r*postingSize)
	}
}

// reset makes both threads look as if they had come to a position in the ring, and gives them terms.
func (m *machine) reset(position uint64, terms Terms) {
	m.rings.Release(m.ring)
	m.ring = m.rings.Take(threadSlot)
	m.ring.header.Head = position
	*m.ring.cursors[1] = abi.Cursor{Tail: position, Lap: position &^ (abi.LapSize - 1)}
	for r := range m.data {
		*m.block(r) = abi.Block{Position: position, Site: abi.FirstSite,
			Links: inWholeFile(SecureWoC.Links(Private(m.private[r].start), Window{windowAddr, len(m.data)}, r, threadSlot, 1, mem.Range{}), r, len(m.data))}
		m.ring.Mailbox(r).Offer(terms)
	}
}

var placed = Placed{For(guest.AMD64), gateAddr}

// inWholeFile adapts a replica's links to these tests, which map all of the rings' file in place of its window.
func inWholeFile(links abi.Links, replica, replicas int) abi.Links {
	links.Mailbox += abi.Offset(replica * postingSize)
	links.Ring += abi.Offset(othersPosting(replicas))
	if links.Plain != 0 {
		links.Plain, links.Common = links.Plain.Add(othersPosting(replicas)), links.Common.Add(othersPosting(replicas))
	}
	return links
}
