package load

import (
	"debug/elf"
	"os"
	"path/filepath"
	"slices"

	"tandem/internal/guest"
	"tandem/internal/image"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/binaries"
	"tandem/internal/monitor/replica"
)

// programBias is where the kernel has put a replica's executable.
func (f found) programBias(exe *binaries.File) mem.Addr {
	return f.stack.Value(guest.AuxEntry) - mem.Addr(exe.Image.Entry())
}

// moveProgram moves the executable, and returns the leader's new bias.
func (p *Program) moveProgram() (mem.Addr, error) {
	if p.loader.Builds.Include(p.exe) {
		return p.moveBuilds(p.loader.Builds)
	}
	return p.moveImage(p.exe, func(f found) mem.Addr { return f.programBias(p.exe) })
}

// moveLoader moves the program's interpreter, and returns how far, and where it starts.
func (p *Program) moveLoader() (by, start mem.Addr, err error) {
	base := p.found[0].stack.Value(guest.AuxBase)
	var loader *binaries.File
	err = os.ErrNotExist
	for _, m := range p.found[0].mappings {
		if m.Start >= base && m.Inode != 0 {
			loader, err = p.Space.Files.Open(filepath.Clean(m.Name))
			break
		}
	}
	if err != nil {
		return 0, 0, p.Space.Refuse("cannot read its loader", err.Error())
	}
	p.Space.ForeseeLibc(loader)
	bias, err := p.moveImage(loader, func(f found) mem.Addr { return f.stack.Value(guest.AuxBase) })
	return bias - base, bias + mem.Addr(loader.Image.Entry()), err
}

// moveImage moves a file that the kernel has mapped, and returns the leader's new bias.
func (p *Program) moveImage(b *binaries.File, biasOf func(found) mem.Addr) (mem.Addr, error) {
	sp, span := p.Space, b.Span()
	if err := p.checkReadable(b); err != nil {
		return 0, err
	}
	if b.Image.Fixed() {
		if err := p.claimFixed(b, true); err != nil {
			return 0, err
		}
		return 0, sp.AddModule(p.threads, b, 0)
	}
	start, ok := sp.Layout.Place(sp.ImageRequest(b, span.Size()))
	if !ok {
		return 0, sp.Refuse("cannot place "+b.Name, "it is too large")
	}
	leaders := biasOf(p.found[0])
	for _, m := range p.found[0].mappings {
		if !span.Shifted(leaders).Covers(m.Range) {
			continue
		}
		linked := m.Start - leaders
		err := p.threads.Do(func(t *replica.Thread) replica.Request {
			return replica.Move(mem.Span(biasOf(p.found[t.Index()])+linked, m.Size()), t.Own(start)+linked-span.Start)
		})
		if err != nil {
			return 0, err
		}
	}
	return start - span.Start, sp.AddModule(p.threads, b, start-span.Start)
}

func (p *Program) checkReadable(b *binaries.File) error {
	for _, segment := range b.Image.Segments() {
		if segment.Flags != 0 && segment.Flags&elf.PF_R == 0 {
			return p.Space.Refuse(b.Name+" has a segment that is not readable", "tandem could not check what is sent from it")
		}
	}
	return nil
}

// claimFixed leaves a fixed-address file where it is, which another replica may have too.
func (p *Program) claimFixed(b *binaries.File, shared bool) error {
	span, l := b.Span(), p.Space.Layout
	if l.Standing(span) != layout.Common {
		return p.Space.Refuse("it is linked at "+span.Start.String(), "tandem needs that address itself")
	}
	if err := p.Space.CheckCodeAt(b.SpanOf(image.Segment.Executable)); err != nil {
		return err
	}
	if l.Claim(span); !shared || l.Level() == layout.None {
		return nil
	}
	return p.Space.Record.Weaken(b.Name + " is a fixed-address executable: its own code and data are at the same addresses in every replica, so reuse of them is not detected")
}

// moveBuilds is moveImage for a program with variants.
func (p *Program) moveBuilds(builds binaries.Builds) (mem.Addr, error) {
	start, err := p.placeBuilds(builds)
	if err != nil {
		return 0, err
	}
	biases, by := make([]mem.Addr, len(builds)), make([]mem.Addr, len(builds))
	for t := range p.threads.All() {
		r := t.Index()
		b, from := builds[r], p.found[r].programBias(builds[r])
		if !b.Image.Fixed() {
			biases[r] = t.Own(start) - b.Span().Start
			if err := moveMappings(t, p.found[r], b.Span().Shifted(from), biases[r]-from); err != nil {
				return 0, err
			}
		}
		by[r] = biases[r] - from
	}
	if err := p.Space.AddBuilds(p.threads, builds, biases); err != nil {
		return 0, err
	}
	for r, own := range p.found {
		for _, aux := range [...]guest.Aux{guest.AuxHeaders, guest.AuxEntry} {
			p.Space.SetCounterpart(p.found[0].stack.Value(aux)+by[0], r, own.stack.Value(aux)+by[r])
		}
	}
	return biases[0], nil
}

// placeBuilds claims the addresses of the fixed builds, and returns a place that fits any other.
func (p *Program) placeBuilds(builds binaries.Builds) (mem.Addr, error) {
	request := layout.Request{Zone: layout.Image}
	for r, b := range builds {
		if err := p.checkReadable(b); err != nil {
			return 0, err
		}
		own := p.Space.ImageRequest(b, b.Span().Size())
		request.Size, request.Align, request.Shift = max(request.Size, own.Size), max(request.Align, own.Align), own.Shift
		if b.Image.Fixed() {
			overlaps := func(other *binaries.File) bool { return other.Image.Fixed() && other.Span().Overlaps(b.Span()) }
			if err := p.claimFixed(b, slices.ContainsFunc(builds[r+1:], overlaps)); err != nil {
				return 0, err
			}
		}
	}
	start, ok := p.Space.Layout.Place(request)
	if !ok {
		return 0, p.Space.Refuse("cannot place its variants", "one is too large")
	}
	return start, nil
}

// moveMappings moves those of the kernel's mappings that lie in a range.
func moveMappings(t replica.Stopped, own found, within mem.Range, by mem.Addr) error {
	for _, m := range own.mappings {
		if within.Covers(m.Range) {
			if err := t.Do(replica.Move(m.Range, m.Start+by)); err != nil {
				return err
			}
		}
	}
	return nil
}
