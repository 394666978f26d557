package differential

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
)

// A fixture is something that testdata/fixtures.h makes.
type fixture int

const (
	data fixture = iota
	folder
	pipeOut
	pipeIn
	tcp
	listener
	udp
	udp6
	local
	netlink
	raw
	raw6
	packet
	terminal
	epoll
	events
	timer
	watcher
	process
	namespace
	memory
	queue
	zeros
	closed
	self
	messages
	semaphores
	segment
	clock
	context
)

// A value is a number, a buffer, a fixture or a place in the region, by its letter.
type value struct {
	kind   byte
	number int64
}

func number(n int64) value     { return value{'n', n} }
func (f fixture) value() value { return value{'f', int64(f)} }
func (v value) String() string { return fmt.Sprintf("%c%d", v.kind, v.number) }

type placement int

const (
	ordinary placement = iota
	unaligned
	atTheEnd
	cutOff
	readOnly
	halfReadOnly
	placements
)

const page = 4096

// A link is a field of a buffer.
type link struct {
	offset, width uint64
	value         value
}

type buffer struct {
	placement placement
	size      uint64
	content   []byte // the rest is filler
	links     []link
}

// An example is one call.
type example struct {
	calls.Route
	args    [6]value
	buffers []buffer
}

func (e example) String() string {
	var line strings.Builder
	fmt.Fprint(&line, e.Number, " ", strings.Trim(fmt.Sprint(e.registers()), "[]"), " ", len(e.buffers))
	for _, b := range e.buffers {
		fmt.Fprintf(&line, " %d %d %d x%x %d", b.placement, b.size, len(b.content), b.content, len(b.links))
		for _, l := range b.links {
			fmt.Fprint(&line, " ", l.offset, " ", l.width, " ", l.value)
		}
	}
	return line.String()
}

// registers returns the arguments where the call's form has them.
func (e example) registers() (all [6]value) {
	var numbers calls.Args
	for i, arg := range e.args {
		if arg.kind == 'n' {
			numbers[i] = uint64(arg.number)
		}
	}
	for register, n := range e.Registers(numbers) {
		all[register] = number(int64(n))
	}
	for i, arg := range e.args {
		if register, ok := e.Place(i).Low(); ok && arg.kind != 'n' {
			all[register] = arg
		}
	}
	return all
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

type maker struct {
	*rand.Rand
	example
}

// makeUp returns a call of a row with plain arguments, which may or may not make sense together.
func makeUp(random *rand.Rand, route calls.Route) example {
	m := maker{random, example{Route: route}}
	params := route.Row.Params()
	given := m.values(params)
	for i := range m.args {
		m.args[i] = number(0)
	}
	copy(m.args[:], given)
	for i := range params { // in order, so that a seed gives the same calls each time
		if choices := hintsFor(route.Row)[i]; choices != nil {
			m.args[i] = pick(random, choices...)
		}
	}
	for _, c := range route.Choices {
		m.choose(c)
	}
	return m.example
}

func (m *maker) choose(c calls.Choice) {
	switch arg := &m.args[c.Register]; {
	case c.Indirect:
		b := &m.buffers[arg.number]
		b.links = append(b.links, link{c.Offset, 4, number(int64(c.Value))})
	case m.Nr == sys.Ioctl && c.Mask != 1<<32-1:
		*arg = number(int64(c.Value) | pick[int64](m.Rand, 16, 64, 72)<<16)
	default:
		*arg = number(int64(c.Value))
	}
}

// values makes up registers or fields. No length is greater than its buffer.
func (m *maker) values(params []calls.Param) []value {
	all := make([]value, len(params))
	for i, p := range params {
		all[i] = m.scalar(p)
	}
	for i, p := range params {
		if p.Unit == 0 {
			continue
		}
		count := p.Count
		if p.CountFrom >= 0 && p.Fields != nil && p.Unit > 1 {
			count = 2
		} else if p.CountFrom >= 0 || count == 0 {
			count = 256
		}
		b := m.buffer(p, count)
		if p.CountFrom >= 0 && params[p.CountFrom].Unit == 0 && params[p.CountFrom].Meaning == calls.Length {
			if p.Meaning == calls.SocketAddress || p.Fields != nil && p.Unit > 1 {
				all[p.CountFrom] = number(int64(b.size / p.Unit))
			}
		}
		all[i], m.buffers = value{'b', int64(len(m.buffers))}, append(m.buffers, b)
	}
	return all
}

func (m *maker) scalar(p calls.Param) value {
	switch p.Meaning {
	case calls.Descriptor:
		return fixture(m.IntN(int(closed))).value()
	case calls.Folder:
		return number(unix.AT_FDCWD)
	case calls.Length:
		return number(pick[int64](m.Rand, 4, 4, 8, 8, 16, 20, 24, 64, 128, 200))
	case calls.SignalNumber:
		return number(pick[int64](m.Rand, 0, int64(unix.SIGWINCH), int64(unix.SIGURG)))
	case calls.MemoryAddress:
		return value{'m', pick[int64](m.Rand, 0, page, 3*page)}
	}
	return number(pick[int64](m.Rand, 0, 0, 0, 1, 1, 2, 3, 4))
}

func (m *maker) buffer(p calls.Param, count uint64) buffer {
	b := buffer{size: p.Header + count*p.Unit}
	switch {
	case p.Meaning == calls.PathName || p.Meaning == calls.Name || p.Meaning == calls.SocketAddress:
		b.content = m.bytes(p)
		if b.size = uint64(len(b.content)); p.Meaning == calls.Name && p.CountFrom >= 0 {
			b.size = count
		}
	case p.Fields != nil:
		for offset := uint64(0); offset == 0 || p.Header == 0 && p.Unit > 1 && offset < b.size; {
			offset = m.structure(&b, offset, p.Fields)
		}
		if b.size = max(min(b.size, 2*page), uint64(len(b.content))); p.Read && p.Header == 0 {
			b.content = append(b.content, make([]byte, b.size)...)[:b.size]
		}
	case !p.Read && !p.Written:
		b.content = make([]byte, b.size)
	case p.Read:
		b.content = binary.LittleEndian.AppendUint32(nil, pick[uint32](m.Rand, 0, 1, 1, 2, 64))
		b.content = append(b.content, make([]byte, b.size)...)[:b.size]
	}
	return b
}

// structure adds one to a buffer, and returns where it ends.
func (m *maker) structure(b *buffer, offset uint64, fields []calls.Param) uint64 {
	for i, v := range m.values(fields) {
		f := fields[i]
		content := make([]byte, f.Width)
		switch {
		case f.Mask != 0 && (f.Read || f.Unit != 0):
			b.links = append(b.links, link{offset, f.Width, v})
		case f.Read && f.Meaning != calls.Bytes:
			copy(content, m.bytes(f))
		case !f.Read && !strings.Contains(m.Row.Name, "sig"): // All of a signal's details may be sent on.
			content = slices.Repeat([]byte{filler}, int(f.Width))
		}
		b.content, offset = append(b.content, content...), offset+f.Width
	}
	return offset
}

// filler stands for each replica's own.
const filler = 0xa0

func (m *maker) bytes(p calls.Param) []byte {
	switch p.Meaning {
	case calls.PathName:
		return []byte(pick(m.Rand, "file", "file", "folder", "link", "new") + "\x00")
	case calls.Name:
		if strings.HasPrefix(m.Row.Command, "SIOCSIF") {
			return []byte("absent\x00") // Later calls need loopback as it is.
		}
		return []byte(pick(m.Rand, "lo", "lo", "user.name", "reno") + "\x00")
	}
	if m.IntN(2) == 0 {
		return []byte{unix.AF_INET, 0, 0x1b, 0x5a, 127, 0, 0, 1, 15: 0}
	}
	return []byte{unix.AF_INET6, 0, 0x1b, 0x5a, 23: 1, 27: 0}
}

// toEdge returns the call with one argument, or one buffer, at an edge.
func (e example) toEdge(random *rand.Rand) example {
	e.buffers = slices.Clone(e.buffers)
	if len(e.buffers) > 0 && random.IntN(3) > 0 {
		b := &e.buffers[random.IntN(len(e.buffers))]
		// A structure that the kernel both reads and writes is copied, and the copy is writable or not as a whole.
		if b.placement = placement(1 + random.IntN(int(placements-1))); b.placement == halfReadOnly && b.links != nil {
			b.placement = readOnly
		}
		return e
	}
	params := e.Row.Params()
	if len(params) == 0 {
		return e
	}
	i := random.IntN(len(params))
	if slices.ContainsFunc(e.Choices, func(c calls.Choice) bool { return c.Register == i }) || hintsFor(e.Row)[i] != nil {
		return e
	}
	switch p := params[i]; {
	case p.Unit != 0:
		e.args[i] = number(pick[int64](random, 0, 8))
	case p.Meaning == calls.Descriptor || p.Meaning == calls.Folder:
		e.args[i] = pick(random, closed.value(), number(-1), data.value(), folder.value())
	case p.Meaning == calls.MemoryAddress:
		e.args[i] = pick(random, value{'m', 1}, value{'m', 4 * page}, value{'m', 4*page - 8})
	case p.Meaning == calls.Length:
		e.args[i] = number(pick[int64](random, 0, 0, 1))
	default:
		e.args[i] = number(pick[int64](random, 0, -1, 1<<20))
	}
	return e
}

// limitsProcessorTime reports whether the call may bring a SIGXCPU, at a tick that comes by chance.
func (e example) limitsProcessorTime() bool {
	const processorTime = 0
	return e.Nr == sys.Setrlimit && e.args[0] == number(processorTime) || e.Nr == sys.Prlimit64 && e.args[1] == number(processorTime)
}
