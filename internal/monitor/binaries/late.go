package binaries

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"tandem/internal/agent"
	"tandem/internal/layout"
	"tandem/internal/monitor/record"
	"tandem/internal/profile"
)

// A library that comes by dlopen finds the settings made. The page shift can still be dropped, and the agent
// changed while there is one thread. The heap and the stack cannot move.

// missed is what libraries would have needed, had they been loaded in time.
type missed struct {
	library string // the first of them
	serial  bool
	level   layout.Level
}

// Shifts reports whether a file that is about to be mapped gets the page shift. If it is the first that
// does not, Admit announces that before its code runs.
func (c *Cache) Shifts(s *Settings, b *File) bool {
	shift, _ := strongest(profile.Merge(s.programs, c.linkageOf(b).embedded), shiftOf)
	return s.Shift && (shift != profile.Off || s.Diversity == layout.None)
}

// Admit adapts a program's settings to a tuned file that it is loading, as far as they can still change.
func (s *Settings) Admit(program string, b *File, mayChangeAgent bool, rec *record.Record) error {
	embedded := b.tuning.Embedded()
	if len(embedded) == 0 && !b.tuning.Races {
		return nil
	}
	s.programs = profile.Merge(s.programs, embedded)
	before := s.missed
	if why := s.whyNeedsSerial(b); why != "" && mayChangeAgent {
		s.ChooseSerial(why)
	} else if why != "" {
		s.missed.serial = true
	}
	if level, _ := strongest(s.programs, levelOf); s.autoDiversity && slices.Index(layout.Levels, level) > slices.Index(layout.Levels, s.Diversity) {
		s.missed.level = level
	}
	if s.missed != before {
		s.missed.library = cmp.Or(before.library, b.Name)
	}
	return s.chooseShift(program, rec)
}

// whyNeedsSerial returns "" unless tandem should change to that agent now that the file is loaded.
func (s *Settings) whyNeedsSerial(b *File) string {
	switch named, from := strongest(s.programs, agentOf); {
	case !s.autoAgent || s.Agent == agent.Serial:
	case named == agent.Serial:
		return entryAsks(from)
	case s.AgentOpen && b.tuning.Races:
		return b.Name + " has races that tandem cannot locate"
	}
	return ""
}

// Missed returns the way out of a divergence that a library may have caused by coming too late for its
// settings, or "" if none has. The program's name is escaped.
func (s *Settings) Missed(program string) string {
	m := s.missed
	if m.library == "" {
		return ""
	}
	var keys []string
	if m.serial || s.whySerial != "" {
		keys = append(keys, fmt.Sprintf("agent = %q", agent.Serial))
	}
	if m.level != "" {
		keys = append(keys, fmt.Sprintf("diversity = %q", m.level))
	}
	return fmt.Sprintf("%s was loaded too late for the settings that it needs, so if the input is honest, use a --profile with 'version = 1' and the line 'program.%q = { %s }'",
		m.library, profile.Literal(program), strings.Join(keys, ", "))
}
