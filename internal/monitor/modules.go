package monitor

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sort"
	"strings"
	"sync"
	"syscall"

	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/names"
	"tandem/internal/patch"
	"tandem/internal/report"
	"tandem/internal/sites"
	"tandem/internal/tracee"
)

// binaryFile is an ELF file that some process has mapped.
type binaryFile struct {
	name     string // escaped
	path     string
	id       sites.FileID
	handle   *os.File
	file     *image.File
	planning *planning // nil until a plan is first wanted
	isLoader bool
	study    func() (*fileTuning, error) // does its work once, on any goroutine
	tuning   *fileTuning                 // nil until it is first run
	plan     *patch.Plan                 // nil until planning has finished
	names    *names.Table                // nil until a report needs it
}

// maxBinaries bounds the files that are kept open for later processes.
const maxBinaries = 256

// openBinary returns the ELF file at a path, such as a /proc link.
func (m *monitor) openBinary(path string) (*binaryFile, error) {
	var stat syscall.Stat_t
	if err := syscall.Stat(path, &stat); err != nil {
		return nil, &os.PathError{Op: "stat", Path: path, Err: err}
	}
	id := sites.FileID{Dev: stat.Dev, Ino: stat.Ino, Size: stat.Size, Mtime: stat.Mtim.Nano(), Ctime: stat.Ctim.Nano()}
	if known := m.binaries[id]; known != nil {
		return known, nil
	}
	handle, err := tracee.OpenFile(path)
	if err != nil {
		return nil, err
	}
	file, err := image.Open(handle, stat.Size)
	if err != nil {
		handle.Close()
		return nil, err
	}
	if len(m.binaries) >= maxBinaries {
		clear(m.binaries) // The collector closes each file once no module uses it.
	}
	path = nameOf(path)
	b := &binaryFile{name: report.Escape(filepath.Base(path)), path: path, id: id, handle: handle, file: file,
		isLoader: strings.HasPrefix(file.Soname(), "ld-linux")}
	b.study = sync.OnceValues(func() (*fileTuning, error) { return m.study(b) })
	m.binaries[id] = b
	return b, nil
}

// inspect lends use a view of the file that is cheap to search, and leaves nothing of it in
// memory. use must keep no bytes of the file. Any goroutine may call it.
func (b *binaryFile) inspect(use func(*image.File) error) (err error) {
	defer func() {
		if bug := recover(); bug != nil {
			err = fmt.Errorf("internal error: %v", bug)
		}
	}()
	return tracee.WithMapped(b.handle, b.id.Size, func(contents []byte) error {
		f, err := image.OpenBytes(contents)
		if err != nil {
			return err
		}
		return use(f)
	})
}

// checkMachine refuses an ELF file that is not for x86-64.
func checkMachine(path string) error {
	handle, err := tracee.OpenFile(path)
	if err != nil {
		return nil
	}
	defer handle.Close()
	if info, err := handle.Stat(); err == nil {
		if _, err := image.Open(handle, info.Size()); errors.Is(err, image.Err32Bit) {
			return unsupported(fmt.Sprintf("cannot run %s: it is a 32-bit program, and tandem runs only x86-64 programs", report.Escape(nameOf(path))))
		}
	}
	return nil
}

// nameOf returns the file that a /proc link leads to, and any other path as it is.
func nameOf(path string) string {
	if target, err := os.Readlink(path); err == nil && strings.HasPrefix(path, "/proc/") {
		return target
	}
	return path
}

// span returns the whole pages that a file's chosen segments cover, at link-time addresses.
func (b *binaryFile) span(want func(image.Segment) bool) (r mem.Range) {
	for _, segment := range b.file.Segments() {
		if want(segment) {
			if r.End == 0 {
				r.Start = mem.PageDown(mem.Addr(segment.Vaddr))
			}
			r.End = mem.PageUp(mem.Addr(segment.Vaddr).Add(segment.MemSize))
		}
	}
	return r
}

func anySegment(image.Segment) bool { return true }

// module is a binary whose code is mapped in a space.
type module struct {
	*binaryFile
	bias        mem.Addr
	text        mem.Range
	trampolines []mem.Addr // by replica; nil until it is patched
	firstSite   patch.SiteID
	builds      []*module // by replica, if each has its own build in this one's place
}

func shifted(r mem.Range, by mem.Addr) mem.Range {
	return mem.Range{Start: r.Start + by, End: r.End + by}
}

func (mod *module) biasIn(t *thread) mem.Addr {
	if mod.builds != nil {
		return mod.in(t).bias
	}
	return mod.bias + t.own(mod.text.Start) - mod.text.Start
}

// address returns where a replica has one of the file's addresses.
func (mod *module) address(t *thread, at image.Vaddr) mem.Addr { return mod.biasIn(t) + mem.Addr(at) }

// extent is all of the module, data included, in one replica.
func (mod *module) extent(t *thread) mem.Range { return shifted(mod.span(anySegment), mod.biasIn(t)) }

// moduleAt finds the module that has code at one of the thread's addresses.
func (t *thread) moduleAt(at mem.Addr) (*module, image.Vaddr) {
	for _, mod := range t.set.space.modules {
		mod = mod.in(t)
		if linked := at - mod.biasIn(t); mod.text.Contains(linked + mod.bias) {
			return mod, image.Vaddr(linked)
		}
	}
	return nil, 0
}

// inTrampoline says where the thread is, if it is in a trampoline.
func (t *thread) inTrampoline() (*module, patch.Spot, bool) {
	for _, mod := range t.set.space.modules {
		if mod.trampolines != nil && mem.Span(mod.trampolines[t.replica], mod.plan.Size()).Contains(t.regs.PC()) {
			spot, ok := mod.plan.Locate(uint64(t.regs.PC() - mod.trampolines[t.replica]))
			return mod, spot, ok
		}
	}
	return nil, patch.Spot{}, false
}

// relocated returns the copy of an instruction that patching has replaced.
func (mod *module) relocated(t *thread, at image.Vaddr) (mem.Addr, bool) {
	if mod.trampolines == nil {
		return 0, false
	}
	offset, ok := mod.plan.Relocated(at)
	return mod.trampolines[t.replica].Add(offset), ok
}

// present puts the thread at an original instruction, as a signal frame must show it. If that
// has been displaced, the thread moves to the copy when it runs again.
func (t *thread) present(at mem.Addr) {
	t.regs.SetPC(at)
	t.stale, t.offside = true, true
}

func (t *thread) comeOnside() {
	t.offside = false
	if mod, vaddr := t.moduleAt(t.regs.PC()); mod != nil {
		if copied, ok := mod.relocated(t, vaddr); ok {
			t.regs.SetPC(copied)
			t.stale = true
		}
	}
}

// site finds a site by the id that the agent knows it by.
func (sp *space) site(id uint32) (*module, image.Vaddr, bool) {
	for _, mod := range sp.modules {
		if index := patch.SiteID(id) - mod.firstSite; mod.trampolines != nil && int(index) < len(mod.plan.Sites()) {
			return mod, mod.plan.Sites()[index].Addr, true
		}
	}
	return nil, 0, false
}

// addModule takes note of code that every replica has just mapped, and that none has run.
func (s *set) addModule(b *binaryFile, bias mem.Addr) error {
	s.planAhead(b)
	if err := s.tune(b); err != nil {
		return err
	}
	s.foreseeThreads(b)
	mod := &module{binaryFile: b, bias: bias, text: shifted(b.span(image.Segment.Executable), bias)}
	s.space.modules = append(s.space.modules, mod)
	if err := s.trapInputs(mod); err != nil || s.space.private == nil {
		return err
	}
	return s.patch(mod)
}

// dropModules forgets the modules whose code was in a range, and unmaps their trampolines.
func (s *set) dropModules(r mem.Range) error {
	sp := s.space
	for {
		i := slices.IndexFunc(sp.modules, func(mod *module) bool { return r.Covers(mod.text) })
		if i < 0 {
			return nil
		}
		mod := sp.modules[i]
		sp.modules = slices.Delete(sp.modules, i, i+1)
		if mod.trampolines != nil {
			if err := doAll(s.threads, func(t *thread) request { return unmapping(mod.trampolineRange(t)) }); err != nil {
				return err
			}
		}
	}
}

func (mod *module) trampolineRange(t *thread) mem.Range {
	return mem.Span(mod.trampolines[t.replica], mem.PageUp(mod.plan.Size()))
}

// freeSiteIDs returns the first of count ids that no module of the space is using.
func (sp *space) freeSiteIDs(first patch.SiteID, count int) patch.SiteID {
	patched := slices.DeleteFunc(slices.Clone(sp.modules), func(mod *module) bool { return mod.trampolines == nil })
	sort.Slice(patched, func(i, j int) bool { return patched[i].firstSite < patched[j].firstSite })
	for _, mod := range patched {
		if int(mod.firstSite-first) < count {
			first = mod.firstSite + patch.SiteID(len(mod.plan.Sites()))
		}
	}
	return first
}
