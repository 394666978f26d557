package inputs

import (
	"bytes"
	"slices"

	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/sites"
	"tandem/internal/x86"
)

// sharingExtensions are those by which an X client shares memory with the server or the GPU, which would be
// unchecked output. Toolkits do without them, since a remote server has none.
var sharingExtensions = []string{"MIT-SHM", "DRI2", "DRI3", "NV-GLX"}

// startQuery runs the first instruction of a function that asks an X server for an extension. If hides is set, the
// name of one that shares memory loses its first letter, and so the server answers that it lacks it.
func startQuery(t replica.Stopped, library sites.Kind, hides bool) error {
	regs, in := t.Edit(), &t.Arrival().Input
	if second, third := regs.General(x86.RSI), regs.General(x86.RDX); library == sites.XlibQuery {
		if name, _, _ := bytes.Cut(nameAt(t, *second), []byte{0}); hides && isSharing(name) {
			*second++
		}
	} else if name := nameAt(t, *third); hides && isSharing(name[:min(len(name), int(uint16(*second)))]) {
		*second, *third = *second-1, *third+1
	}
	if register, pushes := in.Pushes(); pushes {
		if !push(t, *regs.General(register)) {
			return t.Unreachable()
		}
	} else {
		regs.SetSP(regs.SP() - mem.Addr(in.Imm))
	}
	skip(t, in)
	return nil
}

// nameAt returns more bytes than any of those names has, as far as they can be read.
func nameAt(t replica.Stopped, at uint64) []byte {
	name := make([]byte, 16)
	return name[:t.Read(mem.Addr(at), name)]
}

func isSharing(name []byte) bool { return slices.Contains(sharingExtensions, string(name)) }

// callCalloc runs a call to malloc as one to calloc, so that the block holds no stale addresses.
func callCalloc(t replica.Stopped) error {
	sp := space.Of(t.Set().Process())
	calloc, ok := sp.Export("calloc", t.Index())
	if !ok {
		return sp.Refuse("a call to Xlib", "it has no calloc")
	}
	if !push(t, uint64(t.PC())+uint64(t.Arrival().Input.Len)) {
		return t.Unreachable()
	}
	*t.Edit().General(x86.RSI) = 1
	t.Present(calloc)
	return nil
}
