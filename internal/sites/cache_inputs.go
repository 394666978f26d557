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
	if id.Size < largeFile/2 {
		return Seeds(f)
	}
	fits := func(list *List) bool { return confirmsSeeds(f, list.Sites) }
	list, _ := c.lookUp(f, id, "-seeds", fits, func() (*List, error) { return &List{Sites: Seeds(f)}, nil })
	return list.Sites
}

// Inputs is like the function Inputs, for the file f that id names.
func (c *Cache) Inputs(f *image.File, id FileID) ([]Site, error) {
	if id.Size < largeFile {
		return Inputs(f)
	}
	fits := func(list *List) bool {
		return !slices.ContainsFunc(list.Sites, func(s Site) bool { return !holdsInput(f, s) })
	}
	list, err := c.lookUp(f, id, "-inputs", fits, func() (*List, error) {
		found, err := Inputs(f)
		return &List{Sites: found}, err
	})
	return list.Sites, err
}
