package sites

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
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
type Cache struct {
	dir      string
	portable *portable
}

// DefaultCacheDir is the user's cache folder for sites, or "" if the user has none.
func DefaultCacheDir() string {
	base, err := os.UserCacheDir()
	if err != nil {
		return ""
	}
	return filepath.Join(base, "tandem", "sites")
}

// OpenCache returns the cache in dir, which is made when first needed. With "" nothing is kept.
func OpenCache(dir string) *Cache { return &Cache{dir, newPortable(dir)} }

// Scan is like the function Scan, for the file f that id names.
func (c *Cache) Scan(f *image.File, id FileID) (*List, error) {
	return c.lookUp(f, id, "", func(list *List) bool { return list.fits(f) }, func() (*List, error) {
		list, err := Scan(f)
		if err != nil {
			return nil, err
		}
		return list.fitted(f), nil
	})
}

// A part names one of a file's entries.
type part string

// lookUp returns an entry that fits the file, or else what find does, which it then keeps.
func (c *Cache) lookUp(f *image.File, id FileID, which part, fits func(*List) bool, find func() (*List, error)) (*List, error) {
	if !c.usable() {
		return find()
	}
	path, key := c.locatePart(f, id, which)
	list, ok := decodeEntry(readPrivate(path), key)
	if isOwn := ok && fits(list); !isOwn {
		if list, ok = c.portable.read(f, id, which); !ok || !fits(list) {
			var err error
			if list, err = find(); err != nil || f.Err() != nil {
				return list, err
			}
		}
		_ = replaceFile(path, encodeEntry(list, key), private) // It is only an optimisation.
	}
	c.portable.keep(f, id, which, list)
	return list, nil
}

// With is like List.With. The entries near a new site take a look at all of the file's code.
func (c *Cache) With(l *List, f *image.File, id FileID, extra []Site) *List {
	strangers := l.strangers(f, extra)
	if len(strangers) == 0 || !c.usable() {
		return l.With(f, extra)
	}
	fits := func(near *List) bool { return slices.Equal(near.Sites, strangers) && near.fits(f) }
	near, _ := c.lookUp(f, id, "-extra", fits, func() (*List, error) {
		return (&List{Sites: strangers, Entries: entriesNear(f, strangers)}).fitted(f), nil
	})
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

func (c *Cache) locatePart(f *image.File, id FileID, which part) (string, entryKey) {
	path, key := c.locate(f, id)
	if which == "" {
		return path, key
	}
	return path + string(which), sha256.Sum256(append(key[:], which...))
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

// readPrivate returns the contents of a regular file that only this user or root can have written, or nil.
func readPrivate(path string) []byte {
	// Without O_NONBLOCK, a FIFO in the entry's place would hang the monitor.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Mode()&0o022 != 0 || info.Size() > maxEntrySize ||
		!slices.Contains([]int{os.Geteuid(), 0}, int(info.Sys().(*syscall.Stat_t).Uid)) {
		return nil
	}
	data := make([]byte, info.Size())
	if _, err := io.ReadFull(file, data); err != nil {
		return nil
	}
	return data
}

// The modes of a cache's folders. Its files have the same, less the right to execute.
const private, public fs.FileMode = 0o700, 0o755

// replaceFile replaces an entry in one step, so that a concurrent reader sees all of it or none.
func replaceFile(path string, data []byte, mode fs.FileMode) error {
	if err := os.MkdirAll(filepath.Dir(path), mode); err != nil {
		return err
	}
	temp, err := os.CreateTemp(filepath.Dir(path), "new-")
	if err != nil {
		return err
	}
	_, err = temp.Write(data)
	if err = errors.Join(err, temp.Chmod(mode&^0o111), temp.Close()); err == nil {
		err = os.Rename(temp.Name(), path)
	}
	if err != nil {
		os.Remove(temp.Name())
	}
	return err
}
