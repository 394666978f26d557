package monitor

import (
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/image"
	"tandem/internal/layout"
	"tandem/internal/mem"
)

// variety relates the addresses of a space whose replicas run different builds. It is zero in
// any other. No offset leads from one build's function or variable to another's, so the monitor
// learns counterparts from the calls in which the replicas name them.
type variety struct {
	modules      []*module // by replica; they are never patched
	headerCounts []uint64
	counterparts map[replicaAddr]mem.Addr
}

// replicaAddr is one of the leader's addresses, as a question to one replica.
type replicaAddr struct {
	leaders mem.Addr
	replica int
}

const (
	// maxDrift is how far frames and allocations of other sizes may move a word from its counterpart.
	maxDrift = 1 << 20
	// maxCounterparts bounds the monitor's memory. Those that it needs for long are learnt early.
	maxCounterparts = 1 << 20
)

func (v variety) fork() variety {
	v.counterparts = maps.Clone(v.counterparts)
	return v
}

// in returns the module that a thread has in this one's place.
func (mod *module) in(t *thread) *module {
	if mod.builds == nil {
		return mod
	}
	return mod.builds[t.replica]
}

// counterpart returns a replica's version of one of the leader's addresses.
func (sp *space) counterpart(a mem.Addr, replica int) mem.Addr {
	if own, ok := sp.variety.counterparts[replicaAddr{a, replica}]; ok {
		return own
	}
	return sp.layout.Translate(a, replica)
}

// pair accepts two addresses as counterparts if each lies in its replica's own build, or if they
// lie close together in its own data. An address that is right in one replica is neither in another.
func (sp *space) pair(leaders mem.Addr, replica int, own mem.Addr) bool {
	v, key, usual := &sp.variety, replicaAddr{leaders, replica}, sp.layout.Translate(leaders, replica)
	inBuild := func(replica int, a mem.Addr) bool { return v.extent(replica).Contains(a) }
	switch {
	case inBuild(0, leaders) || inBuild(replica, own):
		if !inBuild(0, leaders) || !inBuild(replica, own) {
			return false
		}
	case own == usual:
		delete(v.counterparts, key)
		return true
	case sp.layout.Describe(leaders) == "" || sp.layout.ZoneOf(leaders) != layout.Data || max(own, usual)-min(own, usual) > maxDrift:
		return false
	case leaders%mem.PageSize == 0:
		// Mappings never drift.
		return own%mem.PageSize != 0
	}
	if _, known := v.counterparts[key]; known || len(v.counterparts) < maxCounterparts {
		v.counterparts[key] = own
	}
	return true
}

func (v variety) extent(replica int) mem.Range {
	return shifted(v.modules[replica].span(anySegment), v.modules[replica].bias)
}

// excuseRelro lets the lengths differ in the call by which each build makes its own relocations read-only.
func (s *set) excuseRelro() {
	if s.space.variety.modules == nil || s.calls[0].Nr != unix.SYS_MPROTECT {
		return
	}
	for r, c := range s.calls {
		if c.Args[2] != unix.PROT_READ || c.Args[1] > 1<<47 || !s.space.variety.extent(r).Covers(mem.Span(mem.Addr(c.Args[0]), c.Args[1])) {
			return
		}
	}
	for r := range s.calls {
		s.calls[r].Args[1] = s.calls[0].Args[1]
	}
}

// headerCount returns how many program headers the thread's executable has.
func (t *thread) headerCount(leaders mem.Addr) mem.Addr {
	if counts := t.set.space.variety.headerCounts; counts != nil {
		return mem.Addr(counts[t.replica])
	}
	return leaders
}

// moveBuilds is moveImage for a program with variants.
func (s *set) moveBuilds(found []loaded) (mem.Addr, error) {
	sp, v := s.space, &s.space.variety
	if sp.agentOpen {
		// Compilers differ even in the library functions that they call, and so in sync ops.
		sp.agent, sp.agentOpen = agent.Serial, false
	}
	start, err := s.placeBuilds()
	if err != nil {
		return 0, err
	}
	v.modules, v.counterparts = make([]*module, len(s.threads)), map[replicaAddr]mem.Addr{}
	var by []mem.Addr
	for r, b := range s.m.builds {
		from, bias := found[r].stack.value(auxEntry)-mem.Addr(b.file.Entry()), mem.Addr(0)
		if !b.file.Fixed() {
			bias = s.threads[r].own(start) - b.span(anySegment).Start
			if err := s.threads[r].moveMappings(found[r], shifted(b.span(anySegment), from), bias-from); err != nil {
				return 0, err
			}
		}
		v.modules[r] = &module{binaryFile: b, bias: bias, text: shifted(b.span(image.Segment.Executable), bias), builds: v.modules}
		v.headerCounts, by = append(v.headerCounts, uint64(found[r].stack.value(auxHeaderCount))), append(by, bias-from)
	}
	sp.modules = append(sp.modules, v.modules[0])
	for r, build := range v.modules {
		for _, aux := range [...]auxType{auxHeaders, auxEntry} {
			v.counterparts[replicaAddr{found[0].stack.value(aux) + by[0], r}] = found[r].stack.value(aux) + by[r]
		}
		if err := s.trapInputs(build); err != nil {
			return 0, err
		}
	}
	return v.modules[0].bias, nil
}

// placeBuilds claims the addresses of the fixed builds, and returns a place that fits any other.
func (s *set) placeBuilds() (mem.Addr, error) {
	request := layout.Request{Zone: layout.Image}
	for r, b := range s.m.builds {
		if err := s.checkReadable(b); err != nil {
			return 0, err
		}
		span := b.span(anySegment)
		own := s.space.imageRequest(b, span.Size())
		request.Size, request.Align, request.Shift = max(request.Size, own.Size), max(request.Align, own.Align), own.Shift
		if b.file.Fixed() {
			overlaps := func(other *binaryFile) bool { return other.file.Fixed() && other.span(anySegment).Overlaps(span) }
			if err := s.claimFixed(b, slices.ContainsFunc(s.m.builds[r+1:], overlaps)); err != nil {
				return 0, err
			}
		}
	}
	start, ok := s.space.layout.Place(request)
	if !ok {
		return 0, s.refuse("cannot place its variants", "one is too large")
	}
	return start, nil
}

// moveMappings moves those of the kernel's mappings that lie in a range.
func (t *thread) moveMappings(found loaded, within mem.Range, by mem.Addr) error {
	for _, m := range found.mappings {
		if within.Covers(m.Range) {
			if err := t.do(moving(m.Range, m.Start+by)); err != nil {
				return err
			}
		}
	}
	return nil
}

// pairRobustWords learns the counterparts of the robust mutexes that the threads hold, which no call names.
func (s *set) pairRobustWords() {
	if s.space.variety.modules == nil {
		return
	}
	leaders := s.leader().robustWords()
	for _, t := range s.followers() {
		own := t.robustWords()
		for i := range min(len(leaders), len(own)) {
			s.space.pair(leaders[i], t.replica, own[i])
		}
	}
}
