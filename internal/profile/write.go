package profile

import (
	"fmt"
	"io"
	"strings"
	"unicode"

	"github.com/BurntSushi/toml"
)

// Write writes the profile as TOML, with its comments. No two programs, and no two modules, may
// have the same Name.
func (p *Profile) Write(w io.Writer) error {
	var out writer
	out.comment(p.Comment)
	fmt.Fprintf(&out, "version = %d\n", Version)
	for _, program := range p.Programs {
		out.program(program)
	}
	for _, module := range p.Modules {
		out.module(module)
	}
	_, err := io.WriteString(w, out.String())
	return err
}

// Literal returns the pattern that matches only that file name.
func Literal(name string) string {
	return strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`).Replace(name)
}

type writer struct{ strings.Builder }

func (w *writer) program(p Program) {
	w.subject("program", p.Subject)
	w.list("needs", p.Needs)
	w.flag("movable", p.Movable)
	w.flag("x11-sharing", p.SharesWithX)
	w.flag("set-id", p.AllowSetID)
	w.text("agent", string(p.Agent))
	w.text("diversity", string(p.Diversity))
	if p.PageShift != Unset {
		fmt.Fprintf(w, "page-shift = %t\n", p.PageShift == On)
	}
	if w.list("leader-files", p.LeaderFiles); p.LeaderFiles != nil && len(p.LeaderFiles) == 0 {
		w.WriteString("leader-files = []\n")
	}
	w.text("reason", p.Reason)
}

func (w *writer) module(m Module) {
	w.subject("module", m.Subject)
	w.flag("races", m.Races)
	w.flag("order-all", m.OrderAll)
	var functions []string
	for _, function := range m.ImplicitInputs {
		functions = append(functions, function.String())
	}
	w.list("implicit-inputs", functions)
	w.sites(m.Sites)
	for _, p := range m.Patterns {
		w.pattern(m.Name, p)
	}
}

func (w *writer) sites(all []Site) {
	if len(all) == 0 {
		return
	}
	w.WriteString("sites = [\n")
	for _, site := range all {
		fmt.Fprintf(w, "  %s,", quote(site.Addr.String()))
		if site.Comment != "" {
			w.WriteString(" # " + printable(site.Comment))
		}
		w.WriteString("\n")
	}
	w.WriteString("]\n")
}

func (w *writer) subject(kind string, s Subject) {
	w.WriteString("\n")
	w.comment(s.Comment)
	fmt.Fprintf(w, "[%v]\n", toml.Key{kind, printable(s.Name)})
	w.list("names", s.Names)
	w.list("exports", s.Exports)
	w.list("contains", s.Contains)
	w.list("notes", s.Notes)
	w.list("sections", s.Sections)
	w.text("build-id", s.BuildID)
}

func (w *writer) comment(text string) {
	for line := range strings.Lines(text) {
		w.WriteString(strings.TrimSpace("# "+printable(strings.TrimSuffix(line, "\n"))) + "\n")
	}
}

func (w *writer) flag(key string, set bool) {
	if set {
		fmt.Fprintf(w, "%s = true\n", key)
	}
}

func (w *writer) text(key, text string) {
	if text != "" {
		fmt.Fprintf(w, "%s = %s\n", key, quote(text))
	}
}

func (w *writer) list(key string, items []string) {
	quoted := make([]string, len(items))
	for i, text := range items {
		quoted[i] = quote(text)
	}
	if len(items) > 0 {
		fmt.Fprintf(w, "%s = [%s]\n", key, strings.Join(quoted, ", "))
	}
}

func quote(text string) string {
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(printable(text)) + `"`
}

// printable keeps a name from an ELF file from ending its line and adding settings of its own.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, text)
}
