package sites

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"hash/crc32"
	"slices"

	"tandem/internal/image"
)

// A cache entry is its key, the number of sites, each site as the distance from the one
// before and a kind, each entry point as such a distance, and a checksum of all that.
// Numbers are varints. The protected program's user can write the cache, so an entry
// holds addresses only, never code.

// entryKey is a hash of all that a List depends on.
type entryKey [sha256.Size]byte

const maxEntrySize = 64 << 20

func encodeEntry(list *List, key entryKey) []byte {
	data := binary.AppendUvarint(key[:], uint64(len(list.Sites)))
	var last image.Vaddr
	for _, site := range list.Sites {
		data = append(binary.AppendUvarint(data, uint64(site.Addr-last)), byte(site.Kind))
		last = site.Addr
	}
	last = 0
	for _, at := range list.Entries {
		data = binary.AppendUvarint(data, uint64(at-last))
		last = at
	}
	return seal(data)
}

func seal(data []byte) []byte {
	return binary.LittleEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

// decodeEntry returns the list in a whole entry with that key. Its addresses strictly ascend.
func decodeEntry(data []byte, key entryKey) (*List, bool) {
	end := len(data) - crc32.Size
	if end < len(key) || !bytes.HasPrefix(data, key[:]) || crc32.ChecksumIEEE(data[:end]) != binary.LittleEndian.Uint32(data[end:]) {
		return nil, false
	}
	r := bytes.NewReader(data[len(key):end])
	count, err := binary.ReadUvarint(r)
	if err != nil || count > uint64(r.Len()) {
		return nil, false
	}
	list := &List{Sites: make([]Site, count)}
	var last image.Vaddr
	for i := range list.Sites {
		ok := advance(r, &last)
		kind, err := r.ReadByte()
		if !ok || err != nil {
			return nil, false
		}
		list.Sites[i] = Site{last, Kind(kind)}
	}
	list.Entries = slices.Grow(list.Entries, r.Len()) // Nearly all take one byte.
	for last = 0; r.Len() > 0; {
		if !advance(r, &last) {
			return nil, false
		}
		list.Entries = append(list.Entries, last)
	}
	return list, true
}

func advance(r *bytes.Reader, at *image.Vaddr) bool {
	distance, err := binary.ReadUvarint(r)
	before := *at
	*at += image.Vaddr(distance)
	return err == nil && *at > before
}
