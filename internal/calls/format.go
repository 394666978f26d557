package calls

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// How much of a replica's memory one line shows.
const (
	shownBytes    = 32
	shownText     = 128
	shownElements = 3
)

// Format returns a call as one bounded line of printable ASCII, such as write(1, "hi\n", 3).
// It shows what the kernel reads; a buffer for results appears as its address.
func (r *Row) Format(c *Call) string {
	p, v := newPrinter(c), r.decode(c)
	var parts []string
	for i := range r.args {
		if r.args[i].used(&v) {
			parts = append(parts, r.label(i, p.arg(&r.args[i], &v, i)))
		}
	}
	if r.args == nil && (r.Who == Absent || r.Who == Refused) {
		parts = append(parts, "...")
	}
	return r.Name + enclose("()", parts)
}

// Brief returns a call with only its path or descriptor, and its command: write(1).
func (r *Row) Brief(c *Call) string {
	p, v := newPrinter(c), r.decode(c)
	parts := strings.Fields(r.Command)
	for _, as := range []notation{asPath, asDescriptor} {
		if i := slices.IndexFunc(r.args, func(a arg) bool { return a.notation == as && a.used(&v) }); i >= 0 {
			parts = slices.Insert(parts, 0, p.arg(&r.args[i], &v, i))
			break
		}
	}
	return r.Name + enclose("()", parts)
}

// label puts the name of a command in place of the argument that selected it.
func (r *Row) label(i int, printed string) string {
	switch {
	case r.labels[i] == "":
		return printed
	case r.args[i].kind == kindPointer:
		return r.labels[i] + " " + printed
	}
	return r.labels[i]
}

func (a *arg) used(siblings *values) bool { return a.kind != kindUnused && a.when.holds(siblings) }

func enclose(brackets string, parts []string) string {
	return brackets[:1] + strings.Join(parts, ", ") + brackets[1:]
}

type printer struct{ view }

func newPrinter(c *Call) *printer { return &printer{view{Memory: c.Mem, word: new([8]byte)}} }

func (p *printer) fetch(at mem.Addr, n uint64) []byte {
	raw := make([]byte, n)
	return raw[:p.Read(at, raw)]
}

func (p *printer) arg(a *arg, v *values, i int) string {
	if a.kind == kindPointer && v[i] == 0 {
		return "NULL"
	}
	if a.kind == kindPointer && a.read {
		if printed := p.target(a, mem.Addr(v[i]), a.bytes(p.count(a.count, v))); printed != "" {
			return printed
		}
	}
	return a.notation.format(v[i], a.width)
}

// target prints a buffer, or nothing if it is unreadable.
func (p *printer) target(a *arg, at mem.Addr, length uint64) string {
	switch a.content {
	case contentTextList:
		return p.textList(at, a.width)
	case contentStructures, contentVersioned:
		return p.structures(a, at, length)
	}
	raw := p.fetch(at, min(length, shownText+1))
	if len(raw) == 0 && length > 0 {
		return ""
	}
	return formatContent(a.content, raw)
}

func (p *printer) textList(at mem.Addr, word uint64) string {
	var parts []string
	for i := uint64(0); ; i++ {
		switch next, _ := p.load(at.Add(i*word), word); {
		case next == 0:
			return enclose("[]", parts)
		case i == shownElements:
			return enclose("[]", append(parts, "..."))
		default:
			parts = append(parts, formatContent(contentText, p.fetch(mem.Addr(next), shownText+1)))
		}
	}
}

func (p *printer) structures(a *arg, at mem.Addr, length uint64) string {
	s := a.shape
	raw := p.fetch(at, min(length, shownElements*s.size))
	if a.content == contentVersioned && len(raw) > 0 {
		return p.structure(s, append(raw, make([]byte, s.size)...))
	}
	var parts []string
	for ; uint64(len(raw)) >= s.size; raw = raw[s.size:] {
		parts = append(parts, p.structure(s, raw))
	}
	switch {
	case parts == nil:
		return ""
	case a.count.source == sourceNone && a.count.base == 1:
		return parts[0]
	case length > shownElements*s.size:
		parts = append(parts, "...")
	}
	return enclose("[]", parts)
}

func (p *printer) structure(s *shape, raw []byte) string {
	v := s.decode(raw)
	var parts []string
	for i := range s.fields {
		switch f := &s.fields[i]; {
		case !f.used(&v), !f.read && f.kind != kindPointer:
		case f.kind == kindInline:
			parts = append(parts, formatContent(f.content, s.field(raw, i)))
		default:
			parts = append(parts, p.arg(f, &v, i))
		}
	}
	return enclose("{}", parts)
}

func formatContent(c content, raw []byte) string {
	switch c {
	case contentText:
		return quote(beforeNUL(raw), shownText)
	case contentSockaddr, contentPeer:
		return formatSockaddr(raw)
	}
	return quote(raw, shownBytes)
}

func beforeNUL(raw []byte) []byte {
	if end := slices.Index(raw, 0); end >= 0 {
		return raw[:end]
	}
	return raw
}

func formatSockaddr(raw []byte) string {
	if len(raw) < 4 {
		return quote(raw, shownBytes)
	}
	endpoint := func(ip []byte) string {
		addr, _ := netip.AddrFromSlice(ip)
		return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(raw[2:])).String()
	}
	switch family := binary.LittleEndian.Uint16(raw); {
	case family == unix.AF_UNIX && raw[2] == 0:
		return "@" + quote(raw[3:], shownText)
	case family == unix.AF_UNIX:
		return formatContent(contentText, raw[2:])
	case family == unix.AF_INET && len(raw) >= 8:
		return endpoint(raw[4:8])
	case family == unix.AF_INET6 && len(raw) >= 24:
		return endpoint(raw[8:24])
	}
	return quote(raw, shownBytes)
}

// quote escapes up to limit bytes, so that none of them can drive a terminal.
func quote(raw []byte, limit int) string {
	const escaped, letters = "\"\\\n\r\t", `"\nrt`
	quoted := []byte{'"'}
	for _, b := range raw[:min(limit, len(raw))] {
		switch i := strings.IndexByte(escaped, b); {
		case i >= 0:
			quoted = append(quoted, '\\', letters[i])
		case b < ' ' || b > '~':
			quoted = fmt.Appendf(quoted, `\x%02x`, b)
		default:
			quoted = append(quoted, b)
		}
	}
	if len(raw) > limit {
		return string(quoted) + `"...`
	}
	return string(quoted) + `"`
}
