package sites

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"

	"tandem/internal/image"
)

// FileID tells one version of a file from all others, as stat reports it. Times are in nanoseconds.
type FileID struct {
	Dev, Ino           uint64
	Size, Mtime, Ctime int64
}

// identify returns the FileID of a file that os.Stat or os.File.Stat described.
func identify(info os.FileInfo) FileID {
	st := info.Sys().(*syscall.Stat_t)
	return FileID{Dev: st.Dev, Ino: st.Ino, Size: st.Size, Mtime: st.Mtim.Nano(), Ctime: st.Ctim.Nano()}
}

// Cache keeps the results of Scan, With, Seeds and Inputs on disk, in an entry for each. It is only ever an
// optimisation: an entry that is missing, stale or damaged is scanned again, and one that
// cannot be written is not kept. It is safe for concurrent use, by processes too.
type Cache struct{ dir string }

// DefaultCacheDir is the user's cache folder for sites, or "" if the user has none.
func DefaultCacheDir() string {
	base, err := os.UserCacheDir()
	if err != nil {
		return ""
	}
	return filepath.Join(base, "tandem", "sites")
}

// OpenCache returns the cache in dir, which is made when first needed. With "" nothing is kept.
func OpenCache(dir string) *Cache { return &Cache{dir: dir} }

// Scan is like the function Scan, for the file f that id names.
func (c *Cache) Scan(f *image.File, id FileID) (*List, error) {
	if !c.usable() {
		return Scan(f)
	}
	path, key := c.locate(f, id)
	if list, ok := decodeEntry(readPrivate(path), key); ok && list.fits(f) {
		return list, nil
	}
	list, err := Scan(f)
	if err == nil {
		c.write(path, encodeEntry(list, key))
	}
	return list, err
}

// With is like List.With. The entries near a new site take a look at all of the file's code.
func (c *Cache) With(l *List, f *image.File, id FileID, extra []Site) *List {
	strangers := l.strangers(f, extra)
	if len(strangers) == 0 || !c.usable() {
		return l.With(f, extra)
	}
	path, key := c.locatePart(f, id, "-extra")
	near, ok := decodeEntry(readPrivate(path), key)
	if !ok || !slices.Equal(near.Sites, strangers) || !near.fits(f) {
		near = &List{Sites: strangers, Entries: entriesNear(f, strangers)}
		if f.Err() == nil {
			c.write(path, encodeEntry(near, key))
		}
	}
	return l.with(extra, near.Entries)
}

// Has reports whether Scan will probably find an entry.
func (c *Cache) Has(f *image.File, id FileID) bool {
	path, key := c.locate(f, id)
	return c.usable() && bytes.HasPrefix(readPrivate(path), key[:])
}

func (c *Cache) usable() bool { return c.dir != "" && scannerVersion() != "" }

func (c *Cache) locate(f *image.File, id FileID) (path string, key entryKey) {
	return filepath.Join(c.dir, fmt.Sprintf("%x-%x", id.Dev, id.Ino)), sha256.Sum256(fmt.Append(nil, scannerVersion(), id, f.BuildID()))
}

func (c *Cache) locatePart(f *image.File, id FileID, suffix string) (string, entryKey) {
	path, key := c.locate(f, id)
	return path + suffix, sha256.Sum256(append(key[:], suffix...))
}

// scannerVersion names the running build, so that no change to the rules, or to the code
// below them, can meet an older entry. It is "" if the build cannot be told.
var scannerVersion = sync.OnceValue(func() string {
	self, err := os.Open("/proc/self/exe")
	if err != nil {
		return ""
	}
	defer self.Close()
	info, err := self.Stat()
	if err != nil {
		return ""
	}
	if f, err := image.Open(self, info.Size()); err == nil && f.BuildID() != "" {
		return f.BuildID()
	}
	return fmt.Sprint(identify(info))
})

// readPrivate returns the contents of a regular file that only this user can have written, or nil.
func readPrivate(path string) []byte {
	// Without O_NONBLOCK, a FIFO in the entry's place would hang the monitor.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Mode()&0o022 != 0 || info.Size() > maxEntrySize ||
		int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() {
		return nil
	}
	data := make([]byte, info.Size())
	if _, err := io.ReadFull(file, data); err != nil {
		return nil
	}
	return data
}

// write replaces an entry in one step, so that a concurrent reader sees all of it or none.
func (c *Cache) write(path string, data []byte) {
	if os.MkdirAll(c.dir, 0o700) != nil {
		return
	}
	temp, err := os.CreateTemp(c.dir, "new-")
	if err != nil {
		return
	}
	_, err = temp.Write(data)
	if temp.Close() != nil || err != nil || os.Rename(temp.Name(), path) != nil {
		os.Remove(temp.Name())
	}
}
