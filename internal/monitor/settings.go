package monitor

import (
	"fmt"
	"slices"

	"tandem/internal/agent"
	"tandem/internal/layout"
)

// settings are what one program runs under, with nothing left on auto.
type settings struct {
	agent     agent.Kind
	agentOpen bool // neither the user nor a profile has named the agent
	diversity layout.Level
	shift     bool // each image also moves by a different number of pages in each replica
}

func (c Config) defaults() settings {
	chosen := settings{agent: c.Agent, diversity: c.Diversity, shift: true}
	if chosen.agent == agent.Auto {
		chosen.agent = agent.SecureWoC
	}
	if chosen.diversity == layout.Auto {
		chosen.diversity = layout.Full
	}
	return chosen
}

// unsupported is something that the program did and that tandem cannot replicate safely.
type unsupported string

func (u unsupported) Error() string { return string(u) }

// refuse stops the run because of something that this set's program did.
func (s *set) refuse(what string, why string) error {
	return unsupported(fmt.Sprintf("cannot run %s: %s: %s", s.space.program, what, why))
}

// weaken announces a shortfall in protection, once, or refuses it.
func (m *monitor) weaken(shortfall string) error {
	if m.NoWeakening {
		return unsupported("refused by --no-weakening: " + shortfall)
	}
	if !slices.Contains(m.report.Weakened, shortfall) {
		m.report.Weakened = append(m.report.Weakened, shortfall)
		m.Notice(shortfall)
	}
	return nil
}
