package sites

import (
	"slices"

	"tandem/internal/image"
)

// largeFile is the size from which reading an entry is worth a file in the cache. Inputs may have
// to find every function of a file, which takes half a second in one of 100 MiB.
const largeFile = 256 << 10

// Seeds is like the function Seeds, for the file f that id names.
func (c *Cache) Seeds(f *image.File, id FileID) []Site {
	// Lua's seeds take the longest to find, and it fits in a file that is not quite large.
	if id.Size < largeFile/2 || !c.usable() {
		return Seeds(f)
	}
	path, key := c.locatePart(f, id, "-seeds")
	if list, ok := decodeEntry(readPrivate(path), key); ok && confirmsSeeds(f, list.Sites) {
		return list.Sites
	}
	found := Seeds(f)
	if f.Err() == nil {
		c.write(path, encodeEntry(&List{Sites: found}, key))
	}
	return found
}

// Inputs is like the function Inputs, for the file f that id names.
func (c *Cache) Inputs(f *image.File, id FileID) ([]Site, error) {
	if id.Size < largeFile || !c.usable() {
		return Inputs(f)
	}
	path, key := c.locatePart(f, id, "-inputs")
	if list, ok := decodeEntry(readPrivate(path), key); ok && !slices.ContainsFunc(list.Sites, func(s Site) bool { return !holdsInput(f, s) }) {
		return list.Sites, nil
	}
	found, err := Inputs(f)
	if err == nil {
		c.write(path, encodeEntry(&List{Sites: found}, key))
	}
	return found, err
}
