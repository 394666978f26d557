package monitor

import (
	"os"
	"slices"

	"tandem/internal/agent"
	"tandem/internal/layout"
	"tandem/internal/mem"
)

// space is one address space of the program, in all replicas. Its addresses are the leader's.
type space struct {
	settings
	program string // escaped, for messages
	layout  *layout.Layout
	// reported means that the report gives the settings of this space.
	reported bool
	// threadsAhead means that the program will probably make a thread, and that it will then be patched.
	threadsAhead, mayPlanAhead bool
	// lock orders the calls that change mappings, and guards the scratch page.
	lock lock

	turn  turn
	code  *os.File // the leader's memory, through which rooms are filled
	rooms []room   // the leader's spare memory for calls, while not in use

	turnShared bool // it uses the turn of all spaces that share memory

	modules  []*module
	variety  variety
	vdso     vdso
	brk      mem.Addr
	shared   []sharedMapping
	cookies  cookies
	members  int // sets that live here
	sleepers int // of which vfork has suspended this many

	// shares means that another process may touch some of the shared mappings.
	shares     bool
	timestamps int  // trapped reads of the counter
	localCalls int  // monitored calls that the agent could have taken
	wantsCalls bool // there have been enough of them, and the code is ready to be patched
	agentMemory
}

// agentMemory is what the agent has in a space. All is zero until the agent is first needed.
type agentMemory struct {
	private    []mem.Addr // by replica; set once the code is patched
	windows    []mem.Addr
	rings      *agent.Rings
	sharedWall bool
	nextSlot   agent.Slot
	freeSlots  []agent.Slot
	observation
}

func newSpace(program string, chosen settings, l *layout.Layout) *space {
	return &space{settings: chosen, program: program, layout: l, brk: l.Heap().Start, cookies: newCookies()}
}

// fork returns the space of a forked child. The kernel gives it the patched code and zeroed
// clocks, and none of its parent's rings.
func (sp *space) fork() *space {
	sp.shares = sp.shares || len(sp.shared) > 0
	child := &space{settings: sp.settings, program: sp.program, layout: sp.layout.Clone(), brk: sp.brk, vdso: sp.vdso, variety: sp.variety.fork(),
		shared: slices.Clone(sp.shared), rooms: slices.Clone(sp.rooms), cookies: sp.cookies.fork(), shares: sp.shares,
		agentMemory: agentMemory{private: sp.private, windows: sp.windows, sharedWall: sp.sharedWall}}
	for _, mod := range sp.modules {
		copied := *mod
		child.modules = append(child.modules, &copied)
	}
	return child
}

// joinSpace makes the set a member of its process's address space.
func (s *set) joinSpace() {
	s.home = s.space
	s.home.members++
}

// leaveSpace gives up the set's place in its address space.
func (s *set) leaveSpace() {
	sp := s.home
	if sp == nil {
		return
	}
	s.countOps()
	s.leaveQueue()
	if s.seated && s.exited {
		sp.freeSlots = append(sp.freeSlots, s.slot)
	}
	sp.returnRoom(s.staged.room)
	s.staged, s.allowed, s.clock = stagedCall{}, 0, 0
	s.home, s.seated, s.ring, s.mode, s.counted, s.attention = nil, false, nil, agent.Idle, false, false
	if sp.members--; sp.members > 0 {
		return
	}
	sp.code.Close()
	if sp.rings != nil {
		sp.rings.Close()
		sp.rings = nil
	}
	if len(sp.shared) > 0 {
		sp.shared = nil
		s.m.sweepShared()
	}
}

// Same implements calls.Addresses.
func (sp *space) Same(leader mem.Addr, replica int, other mem.Addr) bool {
	if sp.variety.modules != nil {
		return sp.pair(leader, replica, other)
	}
	return sp.layout.Translate(leader, replica) == other
}
