package space

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/binaries"
	"tandem/internal/monitor/replica"
	"tandem/internal/sites"
)

// variants holds the builds of a space whose replicas run different ones. It is zero in any other.
type variants struct {
	modules []*Module // by replica; they are never patched
}

// maxDrift is how far frames and allocations of other sizes may move a word from its counterpart.
const maxDrift = 1 << 20

func (v variants) extent(replica int) mem.Range {
	return v.modules[replica].Span().Shifted(v.modules[replica].bias)
}

// HasVariants reports whether the replicas run different builds.
func (sp *Space) HasVariants() bool { return sp.variants.modules != nil }

// AddBuilds is AddModule for the program, if each replica has its own build at its own bias.
func (sp *Space) AddBuilds(threads replica.Group, builds binaries.Builds, biases []mem.Addr) error {
	if sp.Settings.AgentOpen {
		// Compilers differ even in the library functions that they call, and so in sync ops.
		sp.Settings.ChooseSerial("its builds may differ in their sync ops")
	}
	v := &sp.variants
	v.modules = make([]*Module, len(builds))
	for r, b := range builds {
		v.modules[r] = newModule(b, biases[r])
		v.modules[r].builds = v.modules
	}
	sp.modules = append(sp.modules, v.modules[0])
	for _, build := range v.modules {
		if err := sp.trapInputs(threads, build); err != nil {
			return err
		}
	}
	return nil
}

// correspond accepts two addresses of different builds as counterparts if each lies in its replica's own
// build, or if they lie close together in its own data. An address that is right in one replica is neither
// in another.
func (v variants) correspond(l *layout.Layout, leaders mem.Addr, replica int, own mem.Addr) bool {
	usual := l.Translate(leaders, replica)
	switch ours, theirs := v.extent(0).Contains(leaders), v.extent(replica).Contains(own); {
	case ours || theirs:
		return ours && theirs
	case own == usual:
		return true
	case l.Describe(leaders) == "" || l.ZoneOf(leaders) != layout.Data || max(own, usual)-min(own, usual) > maxDrift:
		return false
	}
	// Mappings never drift.
	return leaders%mem.PageSize != 0 || own%mem.PageSize != 0
}

// ExcuseRelro lets the lengths differ in the call by which each build makes its own relocations read-only.
func (sp *Space) ExcuseRelro(asked []calls.Call) {
	if !sp.HasVariants() || asked[0].Nr != sys.Mprotect {
		return
	}
	for r, c := range asked {
		extent := sp.variants.extent(r)
		if c.Args[2] != unix.PROT_READ || c.Args[1] > extent.Size() || !extent.Covers(mem.Span(mem.Addr(c.Args[0]), c.Args[1])) {
			return
		}
	}
	for r := range asked {
		asked[r].Args[1] = asked[0].Args[1]
	}
}

// CheckOrderable refuses to order sync ops in parallel if the builds have any of their own. One
// build's sites cannot be matched with another's. Plain sites are only suspects, which most files have.
func (sp *Space) CheckOrderable(set *replica.Set) error {
	if sp.IsSerial() {
		return nil
	}
	for _, build := range sp.variants.modules {
		plan, err := sp.awaitPlan(set, build)
		if err != nil {
			return err
		}
		if i := slices.IndexFunc(plan.Sites(), func(site sites.Site) bool { return site.Kind == sites.Atomic || site.Kind == sites.Fenced }); i >= 0 {
			return sp.Refuse("a sync op in the executable itself, at "+build.Names().Frame(plan.Sites()[i].Addr).String(),
				"with --variant, "+string(sp.Settings.Agent)+" can order only those of shared libraries; use --agent serial")
		}
	}
	return nil
}
