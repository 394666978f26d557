package sites

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"tandem/internal/image"
)

// portable holds entries that are found by a file's contents. They outlast a copy of the whole file system,
// as into a container, where every FileID changes. Hashing takes time, so only a cache that has been filled
// ahead has them.
type portable struct {
	dir     string
	exists  func() bool
	filling bool

	mutex   sync.Mutex
	digests map[FileID]image.Digest
	failure error // the first, while filling
}

func newPortable(cache string) *portable {
	dir := filepath.Join(cache, "by-content")
	exists := sync.OnceValue(func() bool {
		_, err := os.Stat(dir)
		return err == nil
	})
	return &portable{dir: dir, exists: exists, digests: map[FileID]image.Digest{}}
}

// FillAhead runs work, and keeps whatever that looks up in a form that any user, and any copy of the files,
// can use. Nothing else may be using the cache.
func (c *Cache) FillAhead(work func()) error {
	if !c.usable() {
		return errors.New("there is no folder for it; set XDG_CACHE_HOME or HOME")
	}
	if err := os.MkdirAll(c.portable.dir, public); err != nil {
		return err
	}
	c.portable.filling = true
	work()
	return c.portable.failure
}

func (p *portable) locate(f *image.File, id FileID, which part) (path string, key entryKey, ok bool) {
	p.mutex.Lock()
	digest, ok := p.digests[id]
	p.mutex.Unlock()
	if !ok {
		if digest, ok = f.Digest(); !ok {
			return "", key, false
		}
		p.mutex.Lock()
		p.digests[id] = digest
		p.mutex.Unlock()
	}
	name := fmt.Sprintf("%x%s", digest, which)
	return filepath.Join(p.dir, name), sha256.Sum256([]byte(scannerVersion() + name)), true
}

func (p *portable) read(f *image.File, id FileID, which part) (*List, bool) {
	if !p.exists() {
		return nil, false
	}
	path, key, ok := p.locate(f, id, which)
	if !ok {
		return nil, false
	}
	return decodeEntry(readPrivate(path), key)
}

func (p *portable) keep(f *image.File, id FileID, which part, list *List) {
	if !p.filling {
		return
	}
	err := errors.New("a file could not be read")
	if path, key, ok := p.locate(f, id, which); ok {
		err = replaceFile(path, encodeEntry(list, key), public)
	}
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.failure = cmp.Or(p.failure, err)
}
