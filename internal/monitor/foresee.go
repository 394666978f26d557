package monitor

import (
	"path/filepath"
	"strings"

	"tandem/internal/agent"
	"tandem/internal/image"
)

// mayPlanAhead reports whether a program will need its code patched if it makes threads.
func (m *monitor) mayPlanAhead(chosen settings) bool {
	return m.Observer == nil && chosen.agent != agent.None && chosen.agent != agent.Serial
}

// foreseeThreads starts planning once a file that makes threads has been loaded.
func (s *set) foreseeThreads(b *binaryFile) {
	if sp := s.space; sp.mayPlanAhead && !sp.threadsAhead && b.tuning.makesThreads {
		sp.threadsAhead = true
		for _, mod := range sp.modules {
			s.planAhead(mod.binaryFile)
		}
		s.planAhead(b)
	}
}

func makesThreads(f *image.File) bool {
	return !strings.HasPrefix(f.Soname(), "libc.so") && (f.Mentions("pthread_create") || f.Mentions("GOMP_parallel"))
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
