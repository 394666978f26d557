package monitortest

import (
	"errors"

	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// memory is an address space whose pages exist once they are touched.
type memory struct {
	regions []region
	pages   map[mem.Addr]*[mem.PageSize]byte
}

type region struct {
	mem.Range
	writable bool
}

func (m *memory) add(r mem.Range, writable bool) { m.regions = append(m.regions, region{r, writable}) }

// walk calls use for each accessible piece of a buffer, up to the first that is not.
func (m *memory) walk(at mem.Addr, buffer []byte, mustBeWritable bool, use func(page, piece []byte) int) (done int) {
	for done < len(buffer) && m.allows(at, mustBeWritable) {
		start := mem.PageDown(at)
		if m.pages == nil {
			m.pages = map[mem.Addr]*[mem.PageSize]byte{}
		}
		if m.pages[start] == nil {
			m.pages[start] = new([mem.PageSize]byte)
		}
		n := use(m.pages[start][at-start:], buffer[done:])
		at, done = at.Add(uint64(n)), done+n
	}
	return done
}

func (m *memory) allows(at mem.Addr, mustBeWritable bool) bool {
	for _, r := range m.regions {
		if r.Contains(at) {
			return r.writable || !mustBeWritable
		}
	}
	return false
}

// Read implements mem.Memory.
func (m *memory) Read(at mem.Addr, into []byte) int {
	return m.walk(at, into, false, func(page, piece []byte) int { return copy(piece, page) })
}

func store(page, piece []byte) int { return copy(page, piece) }

// Write implements mem.Memory.
func (m *memory) Write(at mem.Addr, from []byte) int { return m.walk(at, from, true, store) }

// Bytes returns what is readable of a buffer.
func (m *memory) Bytes(at, size uint64) []byte {
	raw := make([]byte, size)
	return raw[:m.Read(mem.Addr(at), raw)]
}

// OpenCode implements replica.Kernel.
func (m *memory) OpenCode() (tracee.Code, error) { return forced{m}, nil }

// forced is memory without its permissions.
type forced struct{ *memory }

func whole(n int, buffer []byte) (int, error) {
	if n < len(buffer) {
		return n, errors.New("not mapped")
	}
	return n, nil
}

func (f forced) ReadAt(into []byte, at int64) (int, error) {
	return whole(f.Read(mem.Addr(at), into), into)
}
func (f forced) Close() error { return nil }

func (f forced) WriteAt(from []byte, at int64) (int, error) {
	return whole(f.walk(mem.Addr(at), from, false, store), from)
}
