package profile

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"
)

// document is a parsed file, and the first mistake found in it.
type document struct {
	name    string
	lines   []string
	meta    toml.MetaData
	mistake error
	// noLines saves most of the time that reading takes. Entries then come in the order of their names.
	noLines bool
}

func (d *document) reject(at Place, format string, args ...any) {
	if d.mistake == nil {
		d.mistake = at.Errorf(format, args...)
	}
}

// value is a key and what it is set to. A method that meets a mistake records it in the document
// and returns a zero value.
type value struct {
	doc *document
	key string
	raw toml.Primitive
}

// lineProbe fails to decode, as the library gives the place of a key only in an error.
type lineProbe struct{}

func (lineProbe) UnmarshalTOML(any) error { return errors.ErrUnsupported }

func (v value) place() Place {
	if v.doc.noLines {
		return Place{File: v.doc.name}
	}
	var located toml.ParseError
	errors.As(v.doc.meta.PrimitiveDecode(v.raw, &lineProbe{}), &located)
	line := located.Position.Line
	if line == 0 {
		// A table that is only implied, as a is by [a.b], is where its contents are.
		for _, inner := range v.members() {
			if at := inner.place().Line; line == 0 || at < line {
				line = at
			}
		}
	}
	return Place{v.doc.name, max(line, 1)}
}

func (v value) reject(format string, args ...any) { v.doc.reject(v.place(), format, args...) }

// decode returns the value if it is a T, which users know by the given description.
func decode[T any](v value, description string) T {
	var raw any
	err := v.doc.meta.PrimitiveDecode(v.raw, &raw)
	typed, ok := raw.(T)
	if err != nil || !ok {
		v.reject("%s must be %s", v.key, description)
	}
	return typed
}

func (d *document) values(table map[string]toml.Primitive) []value {
	var all []value
	for _, key := range slices.Sorted(maps.Keys(table)) {
		all = append(all, value{d, key, table[key]})
	}
	return all
}

func (v value) members() []value {
	var table map[string]toml.Primitive
	if v.doc.meta.PrimitiveDecode(v.raw, &table) != nil {
		return nil
	}
	return v.doc.values(table)
}

// table returns the members of a table, in the order of the file.
func (v value) table(example string) []value {
	decode[map[string]any](v, "a table, such as "+example)
	members, lines := v.members(), map[string]int{}
	for _, member := range members {
		lines[member.key] = member.place().Line
	}
	slices.SortStableFunc(members, func(a, b value) int { return lines[a.key] - lines[b.key] })
	return members
}

// keys says how to read each key that a table may have.
type keys map[string]func(value)

func (k keys) read(members []value) {
	for _, member := range members {
		if read := k[member.key]; read != nil {
			read(member)
		} else {
			member.reject("unknown key %q: use one of %s", member.key, strings.Join(slices.Sorted(maps.Keys(k)), ", "))
		}
	}
}

// item is one member of a list.
type item struct {
	content any // of whatever type the file gave it
	place   Place
}

func (v value) list(example string) []item {
	contents, place := decode[[]any](v, "a list, such as "+example), v.place()
	var lines []int
	if !v.doc.noLines {
		lines = itemLines(v.doc.lines, place.Line, len(contents))
	}
	items := make([]item, len(contents))
	for i, content := range contents {
		if i < len(lines) {
			place.Line = lines[i]
		}
		items[i] = item{content, place}
	}
	return items
}

func oneOf[T ~string](v value, allowed []T) T {
	words := make([]string, len(allowed))
	for i, word := range allowed {
		words[i] = `"` + string(word) + `"`
	}
	choices := "one of " + strings.Join(words, ", ")
	given := decode[string](v, choices)
	word := T(strings.ToLower(strings.TrimSpace(given)))
	if !slices.Contains(allowed, word) {
		v.reject("unknown %s %q: use %s", v.key, given, choices)
	}
	return word
}

func (v value) boolean() bool { return decode[bool](v, "true or false") }
