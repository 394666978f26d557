package sites

import (
	"tandem/internal/image"
	"tandem/internal/x86"
)

// ImageMagick fills a pool with a heap address, the process's id and the thread's, the time, and bytes
// from /dev/urandom. Its noise and the names of its temporary files come from that.

const magickAppend = "ConcatenateStringInfo"

func magickSuspects(f *image.File) []image.Vaddr {
	if !f.Mentions(magickAppend) {
		return nil
	}
	if device, ok := constantAt(f, "/dev/urandom"); ok {
		return codeNaming(f, device)
	}
	return nil
}

// magickSeeds finds the calls that add the address to the pool, just before the process's id is asked
// for, and the call for the thread's id. The monitor skips a call that is a seed.
func magickSeeds(s *suspect) (found []image.Vaddr) {
	m := s.module()
	var appends []image.Vaddr
	for _, in := range s.code {
		if in.Flow() == x86.Next {
			continue
		}
		switch _, name := m.destination(&in); {
		case !in.Flow().IsCall():
			appends = nil
		case name == magickAppend:
			appends = append(appends, in.Addr)
		case name == "getpid" && found == nil:
			found = appends
		case found != nil && m.getsThreadID(&in):
			return append(found, in.Addr)
		}
	}
	return nil
}
