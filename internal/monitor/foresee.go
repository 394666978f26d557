package monitor

import (
	"path/filepath"

	"tandem/internal/agent"
	"tandem/internal/image"
)

// foreseesThreads reports whether a program will probably need its code patched.
func (m *monitor) foreseesThreads(exe *binaryFile, chosen settings) bool {
	return m.Observer == nil && chosen.agent != agent.None && chosen.agent != agent.Serial && exe.tuning.makesThreads
}

func makesThreads(f *image.File) bool {
	return f.Mentions("pthread_create") || f.Mentions("GOMP_parallel")
}

// planAhead plans a file's patches while the program is still being loaded. A first scan is too
// costly to start on a guess.
func (s *set) planAhead(b *binaryFile) {
	if s.space.threadsAhead && b.planning == nil && s.m.siteCache.Has(b.file, b.id) {
		s.m.planned(b)
	}
}

// planLibcAhead starts on the largest plan of most programs before the loader has asked for the
// file. glibc keeps the two in one folder, and a wrong guess only wastes the work.
func (s *set) planLibcAhead(loader *binaryFile) {
	if !s.space.threadsAhead || !loader.isLoader {
		return
	}
	path, err := filepath.EvalSymlinks(filepath.Join(filepath.Dir(loader.path), "libc.so.6"))
	if err != nil {
		return
	}
	if libc, err := s.m.openBinary(path); err == nil {
		s.planAhead(libc)
	}
}
