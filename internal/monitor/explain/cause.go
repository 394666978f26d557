package explain

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/private"
	"tandem/internal/report"
)

const (
	learnAdvice   = "on trusted input, run 'tandem learn -o FILE -- PROGRAM', then use --profile FILE; or try --agent serial"
	corruptAdvice = "treat the input as hostile, and replay it in a build with -fsanitize=address"
)

// blameLeak gives the cause, if what differs is each replica's own address of one thing.
func blameLeak(found *report.Divergence, d *calls.Difference, l *layout.Layout) {
	leaders, owns := append(addressesIn(d.LeaderAround, l), mem.Addr(d.LeaderValue)), append(addressesIn(d.FollowerAround, l), mem.Addr(d.FollowerValue))
	for i := range min(len(leaders), len(owns)) {
		correspond := l.Translate(leaders[i], d.Replica) == owns[i] || l.AreOwn(leaders[i], d.Replica, owns[i])
		if kind := l.Describe(leaders[i]); kind != "" && leaders[i] != owns[i] && correspond {
			found.Cause = "This is " + kind + " address in each replica: the program is leaking a pointer."
			found.Next = "look for uninitialised bytes or an over-read in what the frames above send, or have 'tandem explain' find their source"
			if l.ZoneOf(leaders[i]) != layout.Image {
				found.Next += "; if the program means to show addresses, use --diversity code"
			}
			return
		}
	}
}

// addressesIn reads an address from each position in raw, in each form that programs give one: in
// binary, in hex and in decimal. Nearly all that a layout chooses have the same length in each.
func addressesIn(raw []byte, l *layout.Layout) (all []mem.Addr) {
	size, hexDigits, decimalDigits := 6, 12, 14
	if l.IsNarrow() {
		size, hexDigits, decimalDigits = 4, 8, 10
	}
	for ; len(raw) >= size; raw = raw[1:] {
		var padded [8]byte
		copy(padded[:size], raw)
		// Text that is no number reads as zero.
		hex, _ := strconv.ParseUint(string(raw[:min(len(raw), hexDigits)]), 16, 64)
		decimal, _ := strconv.ParseUint(string(raw[:min(len(raw), decimalDigits)]), 10, 64)
		all = append(all, mem.Addr(binary.LittleEndian.Uint64(padded[:])), mem.Addr(hex), mem.Addr(decimal))
	}
	return all
}

// suggest fills in the likely cause and the next step, where nothing more exact is known.
func (s *Scene) suggest(d *report.Divergence) {
	cause, next := s.likelyCause(d.Kind)
	d.Cause, d.Next = cmp.Or(d.Cause, cause), cmp.Or(d.Next, next)
	if sp := s.space(); d.Kind != report.Crash {
		if wayOut := sp.Settings.Missed(sp.Program); wayOut != "" {
			d.Next = wayOut + "; else " + d.Next
		}
	}
}

func (s *Scene) likelyCause(kind report.Kind) (cause, next string) {
	sp := s.space()
	switch threaded := s.Process.HadThreads() || sp.Shares(); {
	case threaded && sp.Settings.Agent == agent.None:
		return "With no agent, each replica's threads run in an order of their own.", "run without --agent none"
	case kind == report.Crash:
		return "The program used an address that is not right in every replica: its memory is corrupt.", corruptAdvice
	case sp.HasVariants():
		return "The builds make different calls, or the cause is memory corruption, a leak or a race.",
			"on trusted input, try without --variant: if it then runs, the builds differ too much"
	case sp.Layout.Level() == layout.None:
		return "The layouts are identical, so the program has a race that tandem does not order.", learnAdvice
	case !sp.PrivateMemory && s.Set != nil && slices.ContainsFunc(s.Set.Threads(), private.Awaits):
		return "The replicas allocate differently, which --policy strict does not allow. A program that hashes pointers does that, and so can memory corruption.",
			"on trusted input, try --policy balanced, or else --diversity code"
	case kind == report.Sync && threaded && sp.GrowsApart() && sp.Settings.Agent != agent.Serial:
		return "The replicas' heaps have grown differently, so their allocators may take different locks. Memory corruption can do the same.", learnAdvice
	case kind == report.Sync && threaded:
		return "The cause is a race that tandem does not order, a dependence on addresses, or memory corruption.", learnAdvice
	case threaded:
		return "The cause is memory corruption, a race that tandem does not order, or a dependence on addresses.",
			"on trusted input, try --diversity none: if it still diverges, the cause is a race"
	case sp.Layout.Level() == layout.Code:
		return "The cause is memory corruption, a leak, or a dependence on the addresses of code or globals.",
			"if it runs on trusted input, " + corruptAdvice
	}
	return "The cause is memory corruption, a leak, or a dependence on addresses.",
		"if it also diverges on trusted input, try --diversity code"
}

// Message puts any other failure into words, with the way out if a limit was the cause. Errors of the
// system quote paths as the program gave them.
func Message(failure error) string {
	text := report.Printable(failure.Error())
	switch {
	case strings.Contains(text, unix.EMFILE.Error()):
		return text + "; tandem needs a few descriptors beyond the program's, so raise 'ulimit -n'"
	case strings.Contains(text, unix.ENOMEM.Error()):
		return text + "; if 'ulimit -v' is set, raise it"
	case errors.Is(failure, unix.EAGAIN):
		return text + "; raise 'ulimit -u', or the service's TasksMax"
	}
	return text
}
