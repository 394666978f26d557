package binaries

import (
	"cmp"
	"fmt"

	"tandem/internal/agent"
	"tandem/internal/layout"
	"tandem/internal/monitor/record"
	"tandem/internal/profile"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// Settings are what one program runs under.
type Settings struct {
	Agent     agent.Kind
	Diversity layout.Level
	AgentOpen bool // neither the user nor a profile has named the agent
	Shift     bool // each image also moves by a different number of pages in each replica
	HasGo     bool // Go's runtime is in the program, or in a library that it is linked with
	// SharesWithX lets the program see an X server's extensions that share memory.
	SharesWithX bool
	// LeaderFiles has no folders unless a profile gives some.
	LeaderFiles LeaderFiles

	autoAgent, autoDiversity bool              // the user has left it to tandem
	programs                 []profile.Program // the entries that apply, strongest first
	whySerial                string            // empty unless tandem has chosen that agent
	missed                   missed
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
	chosen := Settings{Agent: kind, Diversity: diversity, Shift: true, autoAgent: kind == agent.Auto, autoDiversity: diversity == layout.Auto}
	if chosen.autoAgent {
		chosen.Agent = agent.SecureWoC
	}
	if chosen.autoDiversity {
		chosen.Diversity = layout.Full
	}
	return chosen
}

// SettingsFor chooses how to run the program that the leader has just executed. What the user named
// outranks every profile.
func (c *Cache) SettingsFor(exe *File, leader tracee.TID, kind agent.Kind, diversity layout.Level, rec *record.Record) (Settings, error) {
	if err := c.TuneNow(exe); err != nil {
		return Settings{}, err
	}
	if c.observer != nil {
		c.observer.Executes(exe.Name, exe.Image)
	}
	s := Defaults(kind, diversity)
	s.programs, s.HasGo = exe.tuning.Programs, exe.Image.IsGo()
	libraries := c.librariesOf(exe, leader)
	c.studyAhead(libraries)
	for _, library := range libraries {
		if embedded := c.linkageOf(library).embedded; len(embedded) > 0 {
			s.programs, s.HasGo = profile.Merge(s.programs, embedded), s.HasGo || library.Image.IsGo()
		}
	}
	if s.autoAgent {
		s.chooseAgent()
	}
	if given, from := strongest(s.programs, func(p profile.Program) bool { return p.LeaderFiles != nil }); given {
		s.LeaderFiles = LeaderFiles{from.LeaderFiles, because(from)}
	}
	s.SharesWithX, _ = strongest(s.programs, func(p profile.Program) bool { return p.SharesWithX })
	err := s.chooseLayout(exe.Name, rec)
	return s, err
}

func (s *Settings) chooseAgent() {
	named, from := strongest(s.programs, agentOf)
	switch s.AgentOpen = named == "" || named == agent.Auto; {
	case named == agent.Serial:
		s.ChooseSerial(entryAsks(from))
	case !s.AgentOpen:
		s.Agent = named
	}
}

func (s *Settings) chooseLayout(program string, rec *record.Record) error {
	level, from := strongest(s.programs, levelOf)
	if loss := levelLosses[level]; s.autoDiversity && loss != "" {
		s.Diversity = level
		if err := rec.Weaken(program + " runs with diversity " + string(level) + because(from) + loss); err != nil {
			return err
		}
	}
	return s.chooseShift(program, rec)
}

// Likeness is what a program's layout needs. One that has given up only the page shift keeps its high bits.
func (s *Settings) Likeness() layout.Likeness {
	if !s.Shift && s.Diversity == layout.Code {
		return layout.MostBits
	}
	return layout.LowHalves
}

func (s *Settings) chooseShift(program string, rec *record.Record) error {
	if shift, from := strongest(s.programs, shiftOf); shift == profile.Off && s.Shift && s.Diversity != layout.None {
		s.Shift = false
		return rec.Weaken(program + " runs with no page shift" + because(from) + "a partial overwrite of a code pointer may not be detected")
	}
	return nil
}

var levelLosses = map[layout.Level]string{
	layout.Code: "corruption or disclosure of heap and stack addresses is not detected",
	layout.None: "no exploit is detected",
}

// ChooseSerial settles on that agent in the user's place. why completes its notice: "..., as why".
func (s *Settings) ChooseSerial(why string) {
	s.Agent, s.AgentOpen, s.whySerial = agent.Serial, false, why
}

// AnnounceSerial says, once in a run, that tandem has chosen that agent for a program, if it has.
func (c *Cache) AnnounceSerial(program string, s *Settings) {
	if s.whySerial != "" && !c.announcedSerial {
		c.announcedSerial = true
		c.warn(program + " runs under the serial agent, as " + s.whySerial + ": its threads take turns, and so use only one core")
	}
}

func agentOf(p profile.Program) agent.Kind     { return p.Agent }
func levelOf(p profile.Program) layout.Level   { return p.Diversity }
func shiftOf(p profile.Program) profile.Switch { return p.PageShift }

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

func entryAsks(p profile.Program) string {
	return report.Escape(fmt.Sprintf("the entry '%s' (%s) asks", p.Name, p.Place.File))
}
