package learn

import (
	"slices"
	"sync/atomic"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/patch"
	"tandem/internal/x86"
)

// site is a patched instruction. The detectors of all processes share it.
type site struct {
	addr image.Vaddr
	x86.Access
	ordered bool // it is a sync op in every run, so there is nothing to learn
	raced   atomic.Bool
}

// vector is a vector clock: for each thread, the latest of its steps that is known to have
// happened. It never changes, so that an access can keep the one it was made under.
type vector struct{ steps []uint64 }

func (v *vector) covers(thread int32, step uint64) bool {
	return int(thread) < len(v.steps) && v.steps[thread] >= step
}

// moment is a step of a thread, and all that happened before it.
type moment struct {
	thread int32
	step   uint64
	before *vector
}

// with returns the vector that also covers m.
func (v *vector) with(m moment) *vector {
	if v.covers(m.thread, m.step) {
		return v
	}
	both := v.merged(m.before)
	both.steps = append(both.steps, make([]uint64, max(0, int(m.thread)+1-len(both.steps)))...)
	both.steps[m.thread] = m.step
	return both
}

// merged returns a new vector that covers what either does.
func (v *vector) merged(other *vector) *vector {
	steps := make([]uint64, max(len(v.steps), len(other.steps)))
	copy(steps, v.steps)
	for thread, step := range other.steps {
		steps[thread] = max(steps[thread], step)
	}
	return &vector{steps}
}

// trace is an earlier access to some of the bytes of a word.
type trace struct {
	site   *site
	step   uint64
	before *vector
	thread int32
	bytes  uint8 // one bit for each that it touched
	stored uint8 // those that still hold what it wrote
}

const (
	wordSize = 8
	// maxTraces bounds the accesses that are remembered for each word.
	maxTraces = 6
)

type shadowPage [mem.PageSize / wordSize][]trace

// detector finds the races in one address space. Two accesses race if they overlap, one writes,
// and neither happened before the other. A read acquires from the write that it reads, as it will
// once both are sync ops. So the data that a flag publishes is no race; only the flag is.
type detector struct {
	modules  map[*image.File]*module
	sites    []*site // by id
	threads  map[agent.Holder]*moment
	shadow   map[mem.Addr]*shadowPage
	channels map[channel]*vector
}

func newDetector(modules map[*image.File]*module) *detector {
	d := &detector{modules: modules, sites: make([]*site, abi.FirstSite), threads: map[agent.Holder]*moment{},
		shadow: map[mem.Addr]*shadowPage{}, channels: map[channel]*vector{}}
	// This is the op that tells a joiner of a thread's exit.
	d.sites[abi.SiteSwap] = &site{Access: x86.Access{Size: 4, Reads: true, Writes: true}, ordered: true}
	return d
}

// Patched implements monitor.Listener.
func (d *detector) Patched(f *image.File, first patch.SiteID) {
	sites := d.modules[f].sites
	d.sites = append(d.sites, make([]*site, max(0, int(first)+len(sites)-len(d.sites)))...)
	for i := range sites {
		d.sites[int(first)+i] = &sites[i]
	}
}

// advance starts a thread's next step.
func (d *detector) advance(holder agent.Holder) *moment {
	now := d.threads[holder]
	if now == nil {
		now = &moment{thread: int32(len(d.threads)), before: new(vector)}
		d.threads[holder] = now
	}
	now.step++
	return now
}

// Spawned implements monitor.Listener.
func (d *detector) Spawned(parent, child agent.Holder) {
	born := d.advance(child)
	born.before = born.before.with(*d.advance(parent))
}

// Accessed implements monitor.Listener.
func (d *detector) Accessed(a agent.Access) {
	// The program can write the log, so it may name a site or a thread that never was.
	if int(a.Site) >= len(d.sites) || d.sites[a.Site] == nil || d.threads[a.Thread] == nil {
		return
	}
	s, now := d.sites[a.Site], d.advance(a.Thread)
	word := a.Addr &^ (wordSize - 1)
	for bytes := (uint64(1)<<s.Size - 1) << (a.Addr - word); bytes != 0; bytes, word = bytes>>wordSize, word+wordSize {
		traces := d.tracesAt(word)
		check(*traces, s, now, uint8(bytes))
		*traces = remember(*traces, s, now, uint8(bytes))
	}
}

func (d *detector) tracesAt(word mem.Addr) *[]trace {
	page := d.shadow[mem.PageDown(word)]
	if page == nil {
		page = new(shadowPage)
		d.shadow[mem.PageDown(word)] = page
	}
	return &page[word%mem.PageSize/wordSize]
}

// check marks the sites of each race that an access makes, and acquires what it reads.
func check(traces []trace, s *site, now *moment, bytes uint8) {
	known := now.before
	for i := range traces {
		t := &traces[i]
		if t.thread == now.thread || t.bytes&bytes == 0 || !s.Writes && !t.site.Writes || known.covers(t.thread, t.step) {
			continue
		}
		s.raced.Store(true)
		t.site.raced.Store(true)
		if s.Reads && t.stored&bytes != 0 {
			now.before = now.before.with(moment{t.thread, t.step, t.before})
		}
	}
}

// remember adds an access to a word's traces. Older accesses from other sites stay, even if
// overwritten: in another run, they could be the ones that a racing thread meets.
func remember(traces []trace, s *site, now *moment, bytes uint8) []trace {
	latest := trace{site: s, step: now.step, before: now.before, thread: now.thread, bytes: bytes}
	if s.Writes {
		latest.stored = bytes
	}
	same := -1
	for i := range traces {
		t := &traces[i]
		t.stored &^= latest.stored
		if t.site == s && t.thread == now.thread && t.bytes == bytes {
			same = i
		}
	}
	if same < 0 && len(traces) >= maxTraces {
		same = slices.IndexFunc(traces, func(t trace) bool { return t.stored == 0 })
	}
	if same >= 0 {
		traces = slices.Delete(traces, same, same+1)
	}
	return append(traces, latest)
}

// forget drops the history of memory that has been mapped anew.
func (d *detector) forget(r mem.Range) {
	for page := range d.shadow {
		if r.Contains(page) {
			delete(d.shadow, page)
		}
	}
}
