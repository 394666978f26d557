package calls

import "math"

// An arg describes a register, or a field of a structure. It is plain data, with no
// functions in it, so that other tables can be generated from it.
//
// An arg may depend on its siblings, which are the other registers of the call or the other
// fields of the structure. It names them by position, from 0.
type arg struct {
	kind     kind
	width    uint64 // in a structure
	mask     uint64 // the bits of a number that the kernel reads
	notation notation
	when     condition
	role     role

	// For a pointer, the rest describes what it points to.
	read    bool     // the kernel reads it
	written outcomes // when the kernel writes it
	content content
	shape   *shape // of each element, if they are structures
	count   extent // of elements
	unit    uint64 // bytes in an element
	header  uint64 // bytes before the elements
	partial bool   // the result of the call counts the elements that were written
	filling extent // of contentHeaded: the elements that were written
	gaps    gaps
	// witness, counted from 1, is a sibling that points to an int. If the call leaves that at 0, this is not written.
	witness int
	// lateLimit is a count that the kernel checks against its limit only after it has written this.
	lateLimit extent
	// lateErrors are the cases in which the kernel writes this first, and only then finds fault with the call.
	lateErrors []condition

	// What i386 has otherwise:
	isWord    bool
	variation variation
	large     *arg
}

type kind uint8

const (
	kindUnused  kind = iota
	kindNumber       // equal in all replicas
	kindAddress      // the same place in each replica's own layout
	kindCookie       // each replica's own value, which the kernel only keeps and hands back
	kindPointer      // compared by whether it is null, and by what it points to
	kindInline       // bytes inside a structure
	kindTally        // stands in for the result of the call within one structure
)

// content says which of a buffer's bytes carry meaning.
type content uint8

const (
	contentRaw        content = iota
	contentText               // up to a NUL
	contentTextList           // pointers to text, up to a null one
	contentSockaddr           // depends on the address family
	contentPeer               // a sockaddr, in which AF_UNSPEC stands alone and disconnects
	contentControl            // control messages, with padding between them
	contentBitmap             // as many bits as the count's sibling says
	contentStructures         // the fields of the shape
	contentVersioned          // one structure, cut off after count bytes
	contentHeaded             // one structure, and after it room for count elements that the kernel only writes
)

// gaps says where the kernel skips bytes of a buffer that it fills. Those stay each replica's own.
type gaps uint8

const (
	noGaps          gaps = iota
	gapsInDirents        // between a name and the type that ends its record
	gapsInDirents64      // after each name
	gapsInControl        // after each message
	gapAfterText
)

func number(width uint64, as notation) arg {
	return arg{kind: kindNumber, width: width, mask: math.MaxUint64 >> (64 - 8*width), notation: as, read: true}
}

var (
	unused = arg{}

	short     = number(2, asSigned)
	ushort    = number(2, asUnsigned)
	integer   = number(4, asSigned)
	unsigned  = number(4, asUnsigned)
	long      = wide.word()
	flags     = number(4, asHex)
	longFlags = wideFlags.word()
	mode      = number(2, asOctal)
	fd        = number(4, asDescriptor)
	dirfd     = number(4, asDirectory)
	size      = wideSize.word()
	size32    = number(4, asLength)
	signal    = number(4, asSignal)
	clock     = number(4, asClock)
	timeoutMs = number(4, asTimeout)

	// These have 64 bits in any program.
	wide      = number(8, asSigned)
	wideFlags = number(8, asHex)
	wideSize  = number(8, asLength)

	address = arg{kind: kindAddress, width: 8, mask: math.MaxUint64, notation: asHex, read: true}.word()
	cookie  = arg{kind: kindCookie, width: 8, mask: math.MaxUint64, notation: asHex, read: true}.word()
	// opaque points to something that is neither compared nor copied.
	opaque = arg{kind: kindPointer, width: 8, mask: math.MaxUint64, notation: asHex, unit: 1}.word()

	path  = text(fixed(maxPath)).shown(asPath)
	texts = in(extent{}).holding(contentTextList)
)

const maxPath = 4096

// in points to bytes that the kernel reads.
func in(count extent) arg {
	a := opaque
	a.read, a.count = true, count
	return a
}

// out points to bytes that the kernel writes, all of them, if the call succeeds.
func out(count extent) arg {
	a := opaque
	a.written, a.count = onSuccess, count
	return a
}

// filled points to room for bytes, of which the kernel writes as many as the result says.
func filled(room extent) arg { return out(room).upToResult() }

// text points to a string, of which the kernel reads no more than limit bytes.
func text(limit extent) arg { return in(limit).holding(contentText) }

// array points to structures, whose fields say what is read and written.
func array(s *shape, count extent) arg {
	a := opaque.holding(contentStructures).of(s.size)
	a.shape, a.count = s, count
	for _, f := range s.fields {
		a.read = a.read || f.read
		a.written |= f.written
	}
	return a
}

// ref points to one structure.
func ref(s *shape) arg { return array(s, fixed(1)) }

// versioned points to a structure that has grown over time, of which length bytes are there.
func versioned(s *shape, length extent) arg { return array(s, length).holding(contentVersioned).of(1) }

// headed points to a structure with room for results after it.
func headed(s *shape, room, filling extent, unit uint64) arg {
	a := array(s, room).holding(contentHeaded).of(unit).after(s.size)
	a.filling = filling
	return a
}

// pad is a part of a structure that the kernel neither reads nor writes.
func pad(width uint64) arg { return arg{width: width} }

// blob is a part of a structure that the kernel reads.
func blob(width uint64) arg { return arg{kind: kindInline, width: width, read: true} }

// reply is a part of a structure that the kernel only writes.
func reply(width uint64) arg { return blob(width).returned() }

// returned marks a field that the kernel writes, without reading it, if the call succeeds.
func (a arg) returned() arg {
	a.read = false
	return a.on(onSuccess)
}

// on says when the kernel writes a field, or the target of a pointer.
func (a arg) on(written outcomes) arg {
	a.written = written
	return a
}

func (a arg) upToResult() arg {
	a.partial = true
	return a
}

// of gives the size of the elements that a pointer's count is in.
func (a arg) of(unit uint64) arg {
	a.unit = unit
	return a
}

// after gives the size of a header that a pointer's count leaves out.
func (a arg) after(header uint64) arg {
	a.header = header
	return a
}

func (a arg) holding(c content) arg {
	a.content = c
	return a
}

func (a arg) skipping(g gaps) arg {
	a.gaps = g
	return a
}

// witnessedBy marks a result that is there only if the int at a sibling is not 0 afterwards.
func (a arg) witnessedBy(sibling int) arg {
	a.witness = sibling + 1
	return a
}

// writtenBefore marks a result that is there even if the call fails because a count is over its limit.
func (a arg) writtenBefore(checked extent) arg {
	a.lateLimit = checked
	return a
}

// writtenDespite marks a result that is there even if the call fails, in some cases.
func (a arg) writtenDespite(cases ...condition) arg {
	a.lateErrors = cases
	return a
}

func (a arg) shown(as notation) arg {
	a.notation = as
	return a
}

// bits narrows a number to the bits that the kernel looks at.
func (a arg) bits(mask uint64) arg {
	a.mask = mask
	return a
}

// only marks an argument that the kernel ignores unless c holds.
func (a arg) only(c condition) arg {
	a.when = c
	return a
}

// bytes returns the size of a buffer of count elements.
func (a *arg) bytes(count uint64) uint64 {
	return a.header + min(count, MaxTransfer)*a.unit
}
