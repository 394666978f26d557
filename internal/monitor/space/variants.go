package space

import (
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/binaries"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/task"
	"tandem/internal/sites"
)

// variants relates the addresses of a space whose replicas run different builds. It is zero in
// any other. No offset leads from one build's function or variable to another's, so the monitor
// learns counterparts from the calls in which the replicas name them.
type variants struct {
	modules      []*Module // by replica; they are never patched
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

func (v variants) fork() variants {
	v.counterparts = maps.Clone(v.counterparts)
	return v
}

func (v variants) extent(replica int) mem.Range {
	return v.modules[replica].Span().Shifted(v.modules[replica].bias)
}

// HasVariants reports whether the replicas run different builds.
func (sp *Space) HasVariants() bool { return sp.variants.modules != nil }

// AddBuilds is AddModule for the program, if each replica has its own build at its own bias.
func (sp *Space) AddBuilds(threads replica.Group, builds binaries.Builds, biases []mem.Addr) error {
	if sp.Settings.AgentOpen {
		// Compilers differ even in the library functions that they call, and so in sync ops.
		sp.Settings.Agent, sp.Settings.AgentOpen = agent.Serial, false
	}
	v := &sp.variants
	v.modules, v.counterparts = make([]*Module, len(builds)), map[replicaAddr]mem.Addr{}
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

// SetCounterpart records one in the builds that is known from the start.
func (sp *Space) SetCounterpart(leaders mem.Addr, replica int, own mem.Addr) {
	sp.variants.counterparts[replicaAddr{leaders, replica}] = own
}

// Counterpart implements replica.Space.
func (sp *Space) Counterpart(leaders mem.Addr, replica int) mem.Addr {
	if own, ok := sp.variants.counterparts[replicaAddr{leaders, replica}]; ok {
		return own
	}
	return sp.Layout.Translate(leaders, replica)
}

// Same implements calls.Addresses.
func (sp *Space) Same(leaders mem.Addr, replica int, own mem.Addr) bool {
	if sp.HasVariants() {
		return sp.Pair(leaders, replica, own)
	}
	return sp.Layout.Translate(leaders, replica) == own
}

// Pair accepts, and learns, two addresses of different builds as counterparts if each lies in its
// replica's own build, or if they lie close together in its own data. An address that is right in one
// replica is neither in another.
func (sp *Space) Pair(leaders mem.Addr, replica int, own mem.Addr) bool {
	v, key, usual := &sp.variants, replicaAddr{leaders, replica}, sp.Layout.Translate(leaders, replica)
	inBuild := func(replica int, a mem.Addr) bool { return v.extent(replica).Contains(a) }
	switch {
	case inBuild(0, leaders) || inBuild(replica, own):
		if !inBuild(0, leaders) || !inBuild(replica, own) {
			return false
		}
	case own == usual:
		delete(v.counterparts, key)
		return true
	case sp.Layout.Describe(leaders) == "" || sp.Layout.ZoneOf(leaders) != layout.Data || max(own, usual)-min(own, usual) > maxDrift:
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
func (sp *Space) CheckOrderable(t *task.Task) error {
	if sp.IsSerial() {
		return nil
	}
	for _, build := range sp.variants.modules {
		plan, err := sp.awaitPlan(t, build)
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
