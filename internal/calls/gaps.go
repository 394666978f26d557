package calls

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

// aroundGaps copies records, but not the bytes between them, which still hold what the leader had there.
func (p *replication) aroundGaps(s span, g gaps) *Difference {
	for offset := uint64(0); offset < s.length; {
		pieces := p.readBulk(s, offset, bulkSize)
		if len(pieces.follower) < len(pieces.leader) {
			return cannotTake(s, offset+uint64(len(pieces.follower)))
		}
		done := 0
		for length := 1; length > 0; done += length {
			length = g.copyRecord(pieces.follower[done:], pieces.leader[done:])
		}
		if d := p.write(s, offset, pieces.follower[:done]); d != nil || done == 0 {
			return d
		}
		offset += uint64(done)
	}
	return nil
}

// copyRecord copies the first record, and returns its length with its gap. That is 0 if there is no whole one.
func (g gaps) copyRecord(to, from []byte) int {
	const direntLength, direntName, dirent64Name = 16, 18, 19
	if g == gapsInControl {
		if len(from) < unix.SizeofCmsghdr {
			return 0
		}
		length := binary.LittleEndian.Uint64(from)
		if length < unix.SizeofCmsghdr || length > uint64(len(from)) {
			return 0
		}
		return min((copy(to, from[:length])+7)&^7, len(from))
	}
	if len(from) <= dirent64Name {
		return 0
	}
	length, name := int(binary.LittleEndian.Uint16(from[direntLength:])), dirent64Name
	if length <= name || length > len(from) {
		return 0
	}
	if g == gapsInDirents {
		name, to[length-1] = direntName, from[length-1]
	}
	copy(to, from[:name+len(throughNUL(from[name:length]))])
	return length
}
