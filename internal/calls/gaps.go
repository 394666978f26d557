package calls

import (
	"encoding/binary"
)

// aroundGaps copies records, but not the bytes between them, which still hold what the leader had there.
func (p *replication) aroundGaps(s span, g gaps, word int) *Difference {
	for offset := uint64(0); offset < s.length; {
		pieces := p.readBulk(s, offset, bulkSize)
		if len(pieces.follower) < len(pieces.leader) {
			return cannotTake(s, offset+uint64(len(pieces.follower)))
		}
		done := 0
		for length := 1; length > 0; done += length {
			length = g.copyRecord(pieces.follower[done:], pieces.leader[done:], word)
		}
		if d := p.write(s, offset, pieces.follower[:done]); d != nil || done == 0 {
			return d
		}
		offset += uint64(done)
	}
	return nil
}

// copyRecord copies the first record, and returns its length with its gap. That is 0 if there is no whole one.
func (g gaps) copyRecord(to, from []byte, word int) int {
	if g == gapsInControl {
		header := controlHeaderSize(uint64(word))
		if uint64(len(from)) < header {
			return 0
		}
		length := binary.LittleEndian.Uint64(from) & (1<<(8*word) - 1)
		if length < header || length > uint64(len(from)) {
			return 0
		}
		return min((copy(to, from[:length])+word-1)&^(word-1), len(from))
	}
	// A record has an inode, an offset and its length, and then a type and a name in one order or the other.
	lengthAt, name := 16, 19
	if g == gapsInDirents {
		lengthAt, name = 2*word, 2*word+2
	}
	if len(from) <= lengthAt+3 {
		return 0
	}
	length := int(binary.LittleEndian.Uint16(from[lengthAt:]))
	if length <= lengthAt+3 || length > len(from) {
		return 0
	}
	if g == gapsInDirents {
		to[length-1] = from[length-1]
	}
	copy(to, from[:name+len(throughNUL(from[name:length]))])
	return length
}
