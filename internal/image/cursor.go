package image

// encoding says how an unwind table stores a pointer (DW_EH_PE_*): the low four bits give the
// format, and the next three what it is relative to.
type encoding byte

const (
	encWord    encoding = 0x00
	encULEB    encoding = 0x01
	encUint16  encoding = 0x02
	encUint32  encoding = 0x03
	encUint64  encoding = 0x04
	encSLEB    encoding = 0x09
	encInt16   encoding = 0x0a
	encInt32   encoding = 0x0b
	encInt64   encoding = 0x0c
	encFormat  encoding = 0x0f
	encPCRel   encoding = 0x10
	encDataRel encoding = 0x30
	encOmitted encoding = 0xff
)

// cursor reads a table in a segment. After one bad read it stays failed and yields zeros, so a
// parser needs to check only once.
type cursor struct {
	class  *class // needed only to read pointers
	at     Vaddr
	rest   []byte
	failed bool
}

func (f *File) cursorAt(at Vaddr) cursor { return cursor{class: f.class, at: at, rest: f.from(at)} }

func (c *cursor) fail() { c.rest, c.failed = nil, true }

// take consumes n bytes, and returns a cursor over just those.
func (c *cursor) take(n uint64) cursor {
	if c.failed || n > uint64(len(c.rest)) {
		c.fail()
		return *c
	}
	part := cursor{class: c.class, at: c.at, rest: c.rest[:n]}
	c.at, c.rest = c.at+Vaddr(n), c.rest[n:]
	return part
}

// fixed reads an unsigned number of size bytes.
func (c *cursor) fixed(size uint64) uint64 {
	var value uint64
	for i, b := range c.take(size).rest {
		value |= uint64(b) << (8 * i)
	}
	return value
}

// leb reads a LEB128 number.
func (c *cursor) leb(signed bool) uint64 {
	var value uint64
	for shift := 0; shift < 70; shift += 7 {
		b := c.fixed(1)
		value |= (b & 0x7f) << shift
		if b&0x80 == 0 {
			if signed && b&0x40 != 0 {
				value |= ^uint64(0) << (shift + 7)
			}
			return value
		}
	}
	c.fail()
	return 0
}

func (c *cursor) encoding() encoding { return encoding(c.fixed(1)) }

// number reads a value in e's format, without applying its base.
func (c *cursor) number(e encoding) uint64 {
	switch e & encFormat {
	case encWord:
		return c.fixed(c.class.word)
	case encUint64, encInt64:
		return c.fixed(8)
	case encULEB, encSLEB:
		return c.leb(e&encFormat == encSLEB)
	case encUint16:
		return c.fixed(2)
	case encUint32:
		return c.fixed(4)
	case encInt16:
		return uint64(int16(c.fixed(2)))
	case encInt32:
		return uint64(int32(c.fixed(4)))
	}
	c.fail()
	return 0
}

// pointer reads an absolute or PC-relative address. Zero is the null pointer in either.
func (c *cursor) pointer(e encoding) Vaddr {
	here := c.at
	value := Vaddr(c.number(e))
	switch base := e &^ encFormat; {
	case value == 0 || base == 0:
		return value
	case base == encPCRel:
		return Vaddr(c.class.mode.Cut(uint64(here + value)))
	}
	c.fail()
	return 0
}
