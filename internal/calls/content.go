package calls

import (
	"bytes"
	"encoding/binary"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
	"tandem/internal/tracee"
)

const (
	differentBytes   = "points to different bytes"
	unevenlyReadable = "has a buffer of which one replica can read more"
)

// samePieces compares two pieces that start at offset base in buffers of the given length.
func samePieces(what string, pieces both[[]byte], base, length uint64) *Difference {
	if bytes.Equal(pieces.leader, pieces.follower) {
		return nil
	}
	common := min(len(pieces.leader), len(pieces.follower))
	for at := range common {
		if pieces.leader[at] != pieces.follower[at] {
			return bytesDiffer(what, pieces, uint64(at), base, length)
		}
	}
	return bytesDiffer(unevenlyReadable, pieces, uint64(common), base, length)
}

// sameContent is samePieces for small values that are held whole. It overwrites the parts
// that carry no meaning.
func sameContent(c content, pieces both[[]byte], base, length uint64) *Difference {
	what := differentBytes
	for _, piece := range [][]byte{pieces.leader, pieces.follower} {
		switch c {
		case contentText:
			clearFrom(piece, len(throughNUL(piece)))
		case contentSockaddr, contentPeer:
			what = "names a different socket address"
			blankSockaddr(piece, c)
		}
	}
	return samePieces(what, pieces, base, length)
}

// blankSockaddr zeroes the parts of a socket address that the kernel ignores. Outside connect,
// AF_UNSPEC is kept whole: some sockets take it for their own family.
func blankSockaddr(raw []byte, c content) {
	const familySize, inetSize = 2, 8
	if len(raw) <= familySize {
		return
	}
	switch family, rest := binary.LittleEndian.Uint16(raw), raw[familySize:]; {
	case family == unix.AF_UNSPEC && c == contentPeer:
		clear(rest)
	case family == unix.AF_UNIX && rest[0] != 0: // An abstract name may hold NULs.
		clearFrom(rest, len(throughNUL(rest)))
	case family == unix.AF_INET:
		clearFrom(raw, inetSize)
	case family == unix.AF_INET6:
		clearFrom(raw, unix.SizeofSockaddrInet6)
		if len(raw) > inet6Scope && !needsScope(raw[inet6Address:]) {
			clearFrom(raw, inet6Scope)
		}
	case family == unix.AF_PACKET:
		const hardwareType, addressLength = 8, 11
		clearFrom(raw[:min(addressLength, len(raw))], hardwareType)
	case family == unix.AF_NETLINK:
		clear(rest[:min(2, len(rest))])
		clearFrom(raw, unix.SizeofSockaddrNetlink)
	}
}

// Offsets in struct sockaddr_in6.
const inet6Flow, inet6Address, inet6Scope = 4, 8, 24

// needsScope reports whether an IPv6 address may be link-local, or a group's.
func needsScope(address []byte) bool {
	return address[0] == 0xff || address[0] == 0xfe && address[1]&0xc0 == 0x80
}

// Sockets is what Addresses may know besides.
type Sockets interface {
	// IgnoresFlow reports whether one of the leader's takes no notice of sin6_flowinfo.
	IgnoresFlow(tracee.FD) bool
}

func (p *comparison) sockaddr(c content, s span) *Difference {
	pieces := p.readBulk(s, 0, bulkSize)
	d := sameContent(c, pieces, 0, s.length)
	if d == nil || min(len(pieces.leader), len(pieces.follower)) < inet6Address || binary.LittleEndian.Uint16(pieces.leader) != unix.AF_INET6 {
		return d
	}
	if sockets, ok := p.addresses.(Sockets); !ok || !sockets.IgnoresFlow(p.socket) {
		return d
	}
	copy(pieces.follower[inet6Flow:inet6Address], pieces.leader[inet6Flow:])
	return sameContent(c, pieces, 0, s.length)
}

func clearFrom(raw []byte, from int) { clear(raw[min(from, len(raw)):]) }

// throughNUL cuts raw after its first NUL, if it has one.
func throughNUL(raw []byte) []byte {
	if end := bytes.IndexByte(raw, 0); end >= 0 {
		return raw[:end+1]
	}
	return raw
}

// raw compares the bytes of s from offset from up to offset to. Where both replicas' memory
// ends alike, the kernel stops too.
func (p *comparison) raw(s span, from, to uint64) *Difference {
	what := differentBytes
	if p.class == Output {
		what = "would send different bytes"
	}
	for offset := from; offset < to; offset += bulkSize {
		pieces := p.readBulk(s, offset, min(bulkSize, to-offset))
		if d := samePieces(what, pieces, offset, s.length); d != nil || len(pieces.leader) < bulkSize {
			return d
		}
	}
	return nil
}

// text compares strings, and returns how many bytes that took.
func (p *comparison) text(s span, as notation) (uint64, *Difference) {
	const step = 512 // Most strings end well before this.
	what := "has a different string"
	if as == asPath {
		what = "names a different path"
	}
	for offset := uint64(0); offset < s.length; offset += step {
		pieces := p.readBulk(s, offset, step)
		pieces = both[[]byte]{throughNUL(pieces.leader), throughNUL(pieces.follower)}
		end := offset + uint64(len(pieces.leader))
		d := samePieces(what, pieces, offset, end)
		if d != nil || len(pieces.leader) < step || pieces.leader[step-1] == 0 {
			return end, s.locate(d)
		}
	}
	return s.length, nil
}

// Beyond either of these execve gives E2BIG, whatever the stack limit.
const maxListedText, maxTextList = 32 * mem.PageSize, 6 << 20

// textList compares the argument or environment lists of execve.
func (p *comparison) textList(list span, word uint64) *Difference {
	for offset, total := uint64(0), uint64(0); total <= maxTextList; offset += word {
		ours, weCan := p.leader.load(list.leader.Add(offset), word)
		theirs, theyCan := p.follower.load(list.follower.Add(offset), word)
		if weCan != theyCan || (ours == 0) != (theirs == 0) {
			return &Difference{Data: true, What: "has a different number of strings", Offset: offset, Length: offset}
		}
		if ours == 0 {
			break
		}
		n, d := p.text(span{both[mem.Addr]{mem.Addr(ours), mem.Addr(theirs)}, maxListedText}, asHex)
		if d != nil {
			return d
		}
		total += word + n
	}
	return nil
}

// control compares the control messages of sendmsg, without the padding after each.
func (p *comparison) control(s span, word uint64) *Difference {
	header := controlHeaderSize(word)
	for offset := uint64(0); offset+header <= s.length; {
		// The length is part of the message, so the follower's is compared with the rest.
		length, _ := p.leader.load(s.leader.Add(offset), word)
		if length < header || length > s.length-offset {
			return p.raw(s, offset, offset+word) // The kernel fails the call here.
		}
		const packetInfo, unusedAddress = unix.IP_PKTINFO<<32 | unix.SOL_IP, 4
		read := length
		if kind, _ := p.leader.load(s.leader.Add(offset+word), 8); kind == packetInfo && length == header+unix.SizeofInet4Pktinfo {
			read -= unusedAddress
		}
		if d := p.raw(s, offset, offset+read); d != nil {
			return d
		}
		offset += (length + word - 1) &^ (word - 1)
	}
	return nil
}

// controlHeaderSize is that of a struct cmsghdr: a length, a level and a type.
func controlHeaderSize(word uint64) uint64 { return word + 8 }

// bitmap compares the first bits of a descriptor set.
func (p *comparison) bitmap(s span, bits uint64) *Difference {
	whole := bits / 8
	if d := p.raw(s, 0, whole); d != nil || bits%8 == 0 {
		return d
	}
	last := p.readBulk(s, whole, 1)
	for _, piece := range [][]byte{last.leader, last.follower} {
		if len(piece) > 0 {
			piece[0] &= 1<<(bits%8) - 1
		}
	}
	return samePieces(differentBytes, last, whole, s.length)
}
