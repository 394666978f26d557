package binaries

import (
	"bytes"
	"encoding/binary"
	"os"

	"tandem/internal/x86"
)

// loaderCache is ldconfig's index of the system's libraries, from its header on.
type loaderCache []byte

const (
	loaderCacheMagic                    = "glibc-ld.so.cache1.1"
	loaderCacheHeader, loaderCacheEntry = 48, 24
)

func readLoaderCache() loaderCache {
	raw, _ := os.ReadFile("/etc/ld.so.cache") // A system with musl has none.
	// A table in an older format may come first.
	if at := bytes.Index(raw, []byte(loaderCacheMagic)); at >= 0 && len(raw)-at >= loaderCacheHeader {
		return raw[at:]
	}
	return nil
}

// lookUp returns the path of the library with that soname and that kind of code, or "".
func (c loaderCache) lookUp(soname string, mode x86.Mode) string {
	flags := [...]uint32{x86.Bits64: 0x0303, x86.Bits32: 0x0003}[mode]
	if c == nil {
		return ""
	}
	word, key := binary.LittleEndian.Uint32, []byte(soname+"\x00")
	entries := c[loaderCacheHeader:]
	for left := word(c[len(loaderCacheMagic):]); left > 0 && len(entries) >= loaderCacheEntry; left-- {
		if word(entries) == flags && bytes.HasPrefix(c.from(word(entries[4:])), key) {
			path, _, _ := bytes.Cut(c.from(word(entries[8:])), []byte{0})
			return string(path)
		}
		entries = entries[loaderCacheEntry:]
	}
	return ""
}

func (c loaderCache) from(offset uint32) []byte { return c[min(int(offset), len(c)):] }
