package desktop

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"tandem/test/display"
	"tandem/test/harness"
)

// A program is one with a window, and what a user does with it.
type program struct {
	name       string
	args       []string
	keys, quit string
	// ready and done say whether it can take the keys, and has. ready may be nil.
	ready, done func(*session) bool
}

func shows(colour display.Colour) func(*session) bool {
	return func(s *session) bool {
		middle := s.pixels()[200*display.Width:]
		return middle[150] == colour
	}
}

func saved(text string) func(*session) bool {
	return func(s *session) bool {
		content, _ := os.ReadFile(filepath.Join(s.Dir(), "typed")) // It may be still to come.
		return strings.TrimSpace(string(content)) == text
	}
}

// copied presses the keys that copy each time, since a calculator may work in a thread.
func copied(text string, keys ...string) func(*session) bool {
	return func(s *session) bool {
		harness.Check(s.t, s.display.Press(keys...))
		clipboard, _ := s.display.Do("xclip", "-o", "-selection", "clipboard") // It may be empty.
		return clipboard == text
	}
}

var programs = []program{
	{"xterm", []string{"xterm", "-e", "sh", "-c", "head -n1 >typed; head -n1"}, "h i Return", "Return", nil, saved("hi")},
	{"galculator", []string{"galculator"}, "6 asterisk 7 equal", "ctrl+q", nil, copied("42", "ctrl+c")},
	{"gnome-calculator", []string{"gnome-calculator"}, "6 asterisk 7 Return", "ctrl+q", nil, copied("42", "ctrl+a", "ctrl+c")},
	{"mupdf", []string{"mupdf", "pages.pdf"}, "period", "q", shows(display.Red), shows(display.Blue)},
	{"evince", []string{"evince", "pages.pdf"}, "n", "ctrl+w", shows(display.Red), shows(display.Blue)},
	{"feh", []string{"feh", "red.png", "blue.png"}, "Right", "q", shows(display.Red), shows(display.Blue)},
	{"featherpad", []string{"featherpad", "--standalone", "typed"}, "h i ctrl+s", "ctrl+q", nil, saved("hi")},
}

// Qt hashes whole pointers, so its heap differs between replicas, which strict does not allow.
func (p program) diversity() string {
	if p.name == "featherpad" && harness.Policy() == "strict" {
		return "code"
	}
	return "full"
}

// A session is a program on a display of its own.
type session struct {
	*harness.Process
	t       *testing.T
	display *display.Display
}

func (s *session) pixels() []display.Colour {
	pixels, err := s.display.Rows(0, display.Height)
	harness.Check(s.t, err)
	return pixels
}

// await is Until for a condition that is costly to test.
func (s *session) await(what string, holds func(*session) bool) {
	s.t.Helper()
	pace := time.NewTicker(30 * time.Millisecond)
	defer pace.Stop()
	s.Until(what, func() bool {
		<-pace.C
		return holds(s)
	})
}

// use starts the program, and returns once it has taken its keys.
func (p program) use(t *testing.T, start harness.Starter) *session {
	t.Helper()
	s, c := &session{t: t, display: newDisplay(t)}, harness.Cmd(p.args...).With("--no-weakening")
	c.Env, c.Dir = s.display.Env, t.TempDir()
	if harness.Policy() == "strict" {
		c.Env = append(slices.Clone(c.Env), "GDK_DEBUG=gl-disable") // Mesa's heap grows differently in each replica.
	}
	if diversity := p.diversity(); diversity != "full" {
		c = c.With("--diversity", diversity)
	}
	harness.Check(t, display.WriteInputs(c.Dir))
	harness.WriteFile(t, c.Dir, "typed", nil)
	s.Process = start(c, t)
	s.await("a window", func(s *session) bool {
		shown, err := s.display.ShowsWindow()
		harness.Check(t, err)
		return shown && (p.ready == nil || p.ready(s))
	})
	harness.Check(t, s.display.Press(strings.Fields(p.keys)...))
	s.await("the effect of the keys", p.done)
	// A result that has come between two keys of that check is not selected, as it will be now.
	s.await("the effect to last", p.done)
	return s
}

func (p program) close(s *session) harness.Result {
	s.t.Helper()
	harness.Check(s.t, s.display.Press(p.quit))
	return s.Wait().Succeeded()
}

// Each run is compared with the screen of a native one beside it, as that is at the same moment.
func TestProgramsWorkAsNatively(t *testing.T) {
	for _, p := range programs {
		t.Run(p.name, func(t *testing.T) {
			harness.Repeat(t, 30, func(t *testing.T) {
				native, protected := p.use(t, harness.Command.StartNative), p.use(t, harness.Command.Start)
				protected.await("the native pixels", func(s *session) bool { return slices.Equal(s.pixels(), native.pixels()) })
				p.close(native)
				r := p.close(protected)
				r.Require(r.Report().Diversity == p.diversity() && len(r.Report().Declined) == 0, "the report is %+v", r.Report())
			})
		})
	}
}
