package patch

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"tandem/internal/image"
	"tandem/internal/image/imagetest"
	"tandem/internal/mem"
	"tandem/internal/sites"
	"tandem/internal/x86"
)

var libraries = []string{"libc.so.6", "libgomp.so.1", "libstdc++.so.6"}

var usual = Placement{Bias: 0x7f00_0000_0000, Trampolines: 0x7eff_f000_0000, FirstSite: 1000}

// accesses lists every timestamp, and one in every stride memory accesses.
func accesses(f *image.File, stride int) *sites.List {
	var list sites.List
	var near []image.Vaddr
	var seen int
	for _, fn := range f.Functions() {
		for in := range f.Instructions(fn) {
			kind := sites.Timestamp
			if !fits(kind, &in.Inst) {
				if kind = sites.Plain; !fits(kind, &in.Inst) || in.IsLEA() {
					continue
				}
				if seen++; seen%stride != 0 {
					continue
				}
			}
			list.Sites, near = append(list.Sites, sites.Site{Addr: in.Addr, Kind: kind}), append(near, in.Addr)
		}
	}
	list.Entries = f.Entries(near)
	return &list
}

func emit(t testing.TB, f *image.File, list *sites.List, at Placement) (*Plan, Code) {
	t.Helper()
	plan, err := NewPlan(f, list)
	if err != nil {
		t.Fatal(err)
	}
	code, err := plan.Emit(at, loaderHooks)
	if err != nil {
		t.Fatal(err)
	}
	return plan, code
}

func scan(t testing.TB, f *image.File) *sites.List {
	list, err := sites.Scan(f)
	if err != nil || len(list.Sites) == 0 {
		t.Fatalf("found no sites: %v", err)
	}
	return list
}

func TestSyncSitesOfSystemLibrariesNeedNoTrap(t *testing.T) {
	for _, name := range append([]string{"../lib32/libc.so.6"}, libraries...) {
		f := imagetest.Library(t, name)
		plan, _ := emit(t, f, scan(t, f), Placement{})
		for _, w := range plan.windows {
			if w.head == breakpoint {
				t.Errorf("%s: a trap at %v", name, w.start())
			}
		}
	}
}

func TestPatchedLibrariesKeepEveryPath(t *testing.T) {
	for _, name := range libraries {
		t.Run(name, func(t *testing.T) {
			f := imagetest.Library(t, name)
			for _, list := range []*sites.List{scan(t, f), accesses(f, 1), accesses(f, 7)} {
				checkPatch(t, f, list)
			}
		})
	}
}

// checkPatch reads the emitted bytes as a processor would, without looking inside the plan.
func checkPatch(t *testing.T, f *image.File, list *sites.List) {
	at := usual
	plan, code := emit(t, f, list, at)
	edited := map[image.Vaddr]byte{}
	var end mem.Addr
	for _, e := range code.Edits {
		addr := image.Vaddr(e.Addr - at.Bias)
		if e.Addr < end || len(e.Old) != len(e.New) || !bytes.Equal(e.Old, f.Bytes(addr, uint64(len(e.Old)))) {
			t.Fatalf("bad edit at %v", addr)
		}
		for i, b := range e.New {
			edited[addr+image.Vaddr(i)] = b
		}
		end = e.Addr.Add(uint64(len(e.Old)))
	}
	follow := func(from image.Vaddr) image.Vaddr {
		in := image.Instruction{Addr: from}
		if in.Decode(x86.Bits64, []byte{edited[from], edited[from+1], edited[from+2], edited[from+3], edited[from+4]}) != nil || in.Flow() != x86.Jump {
			t.Fatalf("the entry at %v is inside a window", from)
		}
		target, _ := in.Target()
		return target
	}
	for _, entry := range list.Entries {
		first, changed := edited[entry]
		_, more := edited[entry+1]
		offset, moved := plan.Relocated(entry)
		if changed != moved {
			t.Fatalf("the entry at %v: changed %v, relocated %v", entry, changed, moved)
		}
		if !changed || first == opBreakpoint && (!more || slices.Contains(list.Entries, entry+1)) {
			continue
		}
		target := follow(entry)
		if first == opJumpShort {
			target = follow(target)
		}
		if at.Bias+mem.Addr(target) != at.Trampolines.Add(offset) {
			t.Fatalf("the entry at %v does not lead to its own copy", entry)
		}
	}
	checkDisplaced(t, f, plan, edited)
	checkTrampolines(t, f, plan, code, at.FirstSite)
}

// checkDisplaced checks that only movable instructions changed, and that each can be resumed.
func checkDisplaced(t *testing.T, f *image.File, plan *Plan, edited map[image.Vaddr]byte) {
	for _, fn := range f.Functions() {
		for in := range f.Instructions(fn) {
			if _, changed := edited[in.Addr]; !changed || in.IsFiller() {
				continue
			}
			if flow := in.Flow(); flow.IsCall() || flow == x86.Syscall || in.IsEndbr() || in.Input() != x86.NoInput && !in.IsTimestamp() {
				t.Fatalf("the instruction at %v must not move", in.Addr)
			}
			offset, _ := plan.Relocated(in.Addr)
			if spot, _ := plan.Locate(offset); spot != (Spot{in.Addr, Boundary}) {
				t.Fatalf("%v resumes at %+v", in.Addr, spot)
			}
		}
	}
}

// checkTrampolines checks that each site has one Op, which follows its ID and is its instruction.
func checkTrampolines(t *testing.T, f *image.File, plan *Plan, code Code, first SiteID) {
	var named []sites.Site
	var in x86.Inst
	for offset := uint64(0); offset < plan.Size(); offset += uint64(in.Len) {
		rest := code.Trampolines[offset:]
		spot, ok := plan.Locate(offset)
		if err := in.Decode(x86.Bits64, rest); err != nil || !ok {
			t.Fatalf("offset %d: %v, located %v", offset, err, ok)
		}
		if in.Segment == x86.SpareSegment && bytes.HasPrefix(rest[1:], []byte(storeID)) {
			named = append(named, plan.Sites()[SiteID(in.Imm)-first])
			if want := (Spot{named[len(named)-1].Addr, Glue}); spot != want {
				t.Fatalf("offset %d is %+v, want %+v", offset, spot, want)
			}
		}
		if spot.Phase == Op {
			original, _ := x86.Bits64.Decode(f.Bytes(spot.Original, x86.MaxLen))
			original.Disp = in.Disp
			if original != in || spot.Original != named[len(named)-1].Addr {
				t.Fatalf("the op at offset %d is not the site at %v", offset, spot.Original)
			}
		}
	}
	// A call goes without a window if there is no room for one.
	wanted := slices.DeleteFunc(slices.Clone(plan.Sites()), func(s sites.Site) bool { return s.Kind == sites.Call && !slices.Contains(named, s) })
	if !slices.Equal(named, wanted) || len(wanted) < len(plan.Sites())*99/100 {
		t.Errorf("the trampolines name %d sites of %d", len(named), len(plan.Sites()))
	}
	if _, ok := plan.Locate(plan.Size()); ok {
		t.Error("located an offset past the end")
	}
}

func TestWrongListsAreRefused(t *testing.T) {
	f := imagetest.Open(t, imagetest.Build(t, "gcc", "testdata/corners.S"))
	good := accesses(f, 1)
	site, last := good.Sites[0], good.Sites[len(good.Sites)-1]
	for name, list := range map[string][]sites.Site{
		"outside the file": {{Addr: 1 << 40, Kind: sites.Plain}},
		"in data":          {{Addr: 0, Kind: sites.Plain}},
		"mid-instruction":  {{Addr: site.Addr + 1, Kind: sites.Plain}},
		"wrong kind":       {{Addr: site.Addr, Kind: sites.Timestamp}},
		"twice":            {site, site},
		"out of order":     {last, site},
	} {
		if _, err := NewPlan(f, &sites.List{Sites: list, Entries: good.Entries}); err == nil {
			t.Errorf("accepted a site %s", name)
		}
	}
}

func TestSitesWithoutEntriesAreTrapped(t *testing.T) {
	f := imagetest.Open(t, imagetest.Build(t, "gcc", "testdata/corners.S"))
	list := &sites.List{Sites: accesses(f, 1).Sites}
	if plan, _ := emit(t, f, list, Placement{}); plan.traps() != len(list.Sites) {
		t.Errorf("%d traps for %d sites", plan.traps(), len(list.Sites))
	}
}

func TestDistantTrampolinesAreRefused(t *testing.T) {
	f := imagetest.Library(t, "libgomp.so.1")
	plan, _ := emit(t, f, scan(t, f), Placement{})
	if _, err := plan.Emit(Placement{Trampolines: 3 << 30}, loaderHooks); err == nil || !strings.Contains(err.Error(), "2 GiB") {
		t.Errorf("got %v", err)
	}
}

func BenchmarkPatchLibc(b *testing.B) {
	f := imagetest.Library(b, "libc.so.6")
	list := scan(b, f)
	for b.Loop() {
		f.Release()
		emit(b, f, list, Placement{})
	}
}

// traps is the number of windows that start with a breakpoint.
func (p *Plan) traps() (n int) {
	for i := range p.windows {
		if p.windows[i].head == breakpoint {
			n++
		}
	}
	return n
}
