package binaries

import (
	"cmp"

	"tandem/internal/agent"
	"tandem/internal/layout"
	"tandem/internal/monitor/record"
	"tandem/internal/profile"
	"tandem/internal/report"
)

// Settings are what one program runs under.
type Settings struct {
	Agent     agent.Kind
	Diversity layout.Level
	AgentOpen bool // neither the user nor a profile has named the agent
	Shift     bool // each image also moves by a different number of pages in each replica
	// LeaderFiles has no folders unless a profile gives some.
	LeaderFiles LeaderFiles
}

// LeaderFiles says which regular files get the leader's bytes, uncompared. Whoever makes use of it must
// announce that weakening.
type LeaderFiles struct {
	Folders []string // as the profile has them: absolute, or relative to the process's working folder
	// Because joins the two halves of the notice, as in "x leaves its files to the leader" + Because + "a leak is not detected".
	Because string
}

// Defaults returns what the user's choices mean without a profile, with nothing left on auto.
func Defaults(kind agent.Kind, diversity layout.Level) Settings {
	chosen := Settings{Agent: kind, Diversity: diversity, Shift: true}
	if chosen.Agent == agent.Auto {
		chosen.Agent = agent.SecureWoC
	}
	if chosen.Diversity == layout.Auto {
		chosen.Diversity = layout.Full
	}
	return chosen
}

// SettingsFor chooses how to run a program. What the user named outranks every profile.
func (c *Cache) SettingsFor(exe *File, kind agent.Kind, diversity layout.Level, rec *record.Record) (Settings, error) {
	if err := c.TuneNow(exe); err != nil {
		return Settings{}, err
	}
	if c.observer != nil {
		c.observer.Executes(exe.Name, exe.Image)
	}
	chosen, programs := Defaults(kind, diversity), exe.tuning.Programs
	if kind == agent.Auto {
		named, _ := strongest(programs, func(p profile.Program) agent.Kind { return p.Agent })
		if chosen.AgentOpen = named == "" || named == agent.Auto; !chosen.AgentOpen {
			chosen.Agent = named
		}
	}
	if given, from := strongest(programs, func(p profile.Program) bool { return p.LeaderFiles != nil }); given {
		chosen.LeaderFiles = LeaderFiles{from.LeaderFiles, because(from)}
	}
	level, from := strongest(programs, func(p profile.Program) layout.Level { return p.Diversity })
	if loss := levelLosses[level]; diversity == layout.Auto && loss != "" {
		chosen.Diversity = level
		if err := rec.Weaken(exe.Name + " runs with diversity " + string(level) + because(from) + loss); err != nil {
			return chosen, err
		}
	}
	shift, from := strongest(programs, func(p profile.Program) profile.Switch { return p.PageShift })
	if shift == profile.Off && chosen.Diversity != layout.None {
		chosen.Shift = false
		return chosen, rec.Weaken(exe.Name + " runs with no page shift" + because(from) + "a partial overwrite of a code pointer may not be detected")
	}
	return chosen, nil
}

var levelLosses = map[layout.Level]string{
	layout.Code: "corruption or disclosure of heap and stack addresses is not detected",
	layout.None: "no exploit is detected",
}

// strongest returns a setting, and the first entry that gives it.
func strongest[T comparable](programs []profile.Program, setting func(profile.Program) T) (T, profile.Program) {
	var unset T
	for _, p := range programs {
		if setting(p) != unset {
			return setting(p), p
		}
	}
	return unset, profile.Program{}
}

func because(p profile.Program) string {
	return ", as " + report.Escape(cmp.Or(p.Reason, p.Place.String()+" asks")) + ": "
}
