package binaries

import (
	"os"
	"slices"
	"strconv"
	"testing"

	"tandem/internal/tracee"
)

func TestTheSearchForLibrariesGivesUp(t *testing.T) {
	var names []string
	for i := range 1000 {
		names = append(names, "absent"+strconv.Itoa(i))
	}
	s := &librarySearch{cache: &Cache{loaderCache: func() loaderCache { return nil }}, leader: tracee.TID(os.Getpid()),
		asked: map[string]bool{}, libraryPath: slices.Repeat([]string{t.TempDir()}, maxFolders)}
	s.follow(linked{File: &File{linkage: &linkage{}}}, names)
	if s.probes < maxProbes || s.probes > maxProbes+2*maxFolders {
		t.Errorf("it went through %d paths, want about %d", s.probes, maxProbes)
	}
}
