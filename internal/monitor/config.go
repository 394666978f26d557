package monitor

import (
	"bufio"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/layout"
	"tandem/internal/monitor/agents"
	"tandem/internal/monitor/binaries"
	"tandem/internal/monitor/dump"
	"tandem/internal/monitor/trail"
	"tandem/internal/report"
)

// Config describes a run.
type Config struct {
	Args, Env   []string // Args[0] is the program, looked up in PATH
	Replicas    int
	Variants    []string // other builds of the program, for the first followers
	Agent       agent.Kind
	Diversity   layout.Level
	Policy      calls.Policy
	NoWeakening bool
	Observer    Observer     // may be nil
	Cores       *dump.Folder // may be nil
	Watch       *trail.Watch // likewise
	binaries.Options

	OnDivergence Reach
	Contained    func(*report.Divergence) // announces each divergence that the run outlives
	Complain     func(string)             // tells of an error that does not end the run
	Notice       func(string)             // announces each weakening
	Trace        *bufio.Writer            // gets a line for each rendezvous, and is flushed now and then; may be nil
	// SoFar, if not nil, gets the report as it stands. It must neither block nor keep the report.
	SoFar func(*report.Report)
}

// Blank returns the report of a run that has yet to start.
func (c Config) Blank() report.Report {
	chosen := binaries.Defaults(c.Agent, c.Diversity)
	return report.Report{Replicas: c.Replicas, Agent: string(chosen.Agent), Policy: string(c.Policy), Diversity: string(chosen.Diversity)}
}

// Reach is how much of the program a divergence ends.
type Reach string

// The reaches.
const (
	StopAll     Reach = "stop"    // every process
	StopProcess Reach = "process" // the one that diverged, so that its parent can replace it
)

// Reaches lists them, with the default first.
var Reaches = []Reach{StopAll, StopProcess}

// Observer is told what a program's threads do. It needs one replica, agent.Observer and
// layout.None, so nothing is protected.
type Observer interface {
	binaries.Observer
	// Listen is called for each address space that gets threads.
	Listen() Listener
}

// Listener hears what happens in one address space.
type Listener = agents.Listener
