package profile

import (
	"slices"

	"tandem/internal/image"
)

// Marks tell a file by its content, under any name. Any one of them is enough.
type Marks struct {
	Exports  []string // symbols that it defines for others
	Contains []string // texts among its constants; see image.File.Texts
	Notes    []string // owners of its notes
	Sections []string
}

// Content is what marks are looked for in. An image.File has it.
type Content interface {
	Export(name string) (image.Symbol, bool)
	Texts(wanted []string) []string
	HasNote(owner string) bool
	Section(name string) (image.Section, bool)
	Soname() string
	Needed() []string
	Fixed() bool
}

func (m Marks) any() bool {
	return len(m.Exports)+len(m.Contains)+len(m.Notes)+len(m.Sections) > 0
}

// in reports whether a file bears one of the marks. texts gives those that the file holds.
func (m Marks) in(c Content, texts func() []string) bool {
	return slices.ContainsFunc(m.Exports, func(name string) bool { _, ok := c.Export(name); return ok }) ||
		slices.ContainsFunc(m.Notes, c.HasNote) ||
		slices.ContainsFunc(m.Sections, func(name string) bool { _, ok := c.Section(name); return ok }) ||
		slices.ContainsFunc(m.Contains, func(text string) bool { return slices.Contains(texts(), text) })
}

// textsIn returns those of the profiles' texts that a file holds. A library with a soname is known by
// its exports, and is not searched: a program may load hundreds of megabytes of them.
func textsIn(c Content, profiles []*Profile) []string {
	if c.Soname() != "" {
		return nil
	}
	var wanted []string
	for _, p := range profiles {
		for _, program := range p.Programs {
			wanted = append(wanted, program.Contains...)
		}
		for _, module := range p.Modules {
			wanted = append(wanted, module.Contains...)
		}
	}
	return c.Texts(wanted)
}
