package profile

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/BurntSushi/toml"

	"tandem/internal/agent"
	"tandem/internal/image"
	"tandem/internal/layout"
)

const maxFileSize = 4 << 20

// Load reads the profile in a file.
func Load(name string) (*Profile, error) {
	var data []byte
	file, err := os.Open(name)
	if err == nil {
		defer file.Close()
		data, err = io.ReadAll(io.LimitReader(file, maxFileSize+1))
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot read the profile: %w", err)
	case len(data) > maxFileSize:
		return nil, fmt.Errorf("cannot read the profile: %s is larger than %d MiB", name, maxFileSize>>20)
	}
	return Parse(name, data)
}

// Parse reads a profile. An error gives the name and the line of the first mistake.
func Parse(name string, data []byte) (*Profile, error) {
	text := plainText(data)
	if line, found := tooDeep(text); found {
		return nil, Place{name, line}.Errorf("keys and lists nest more than %d deep", maxNesting)
	}
	return (&document{name: name, lines: strings.Split(text, "\n")}).read(text)
}

func (d *document) read(text string) (*Profile, error) {
	var top map[string]toml.Primitive
	var err error
	if d.meta, err = toml.Decode(text, &top); err != nil {
		syntax := toml.ParseError{Message: err.Error()}
		errors.As(err, &syntax)
		return nil, Place{d.name, max(syntax.Position.Line, 1)}.Errorf("not valid TOML: %s", syntax.Message)
	}
	// The version comes first, as it explains any other key that is unknown.
	if raw, ok := top["version"]; ok {
		checkVersion(value{d, "version", raw})
	} else {
		d.reject(Place{d.name, 1}, "no version: start the profile with version = %d", Version)
	}
	p := &Profile{}
	keys{
		"version": checkVersion,
		"program": func(v value) { p.Programs = readEntries(v, readProgram) },
		"module":  func(v value) { p.Modules = readEntries(v, readModule) },
	}.read(d.values(top))
	if d.mistake != nil {
		return nil, d.mistake
	}
	return p, nil
}

func checkVersion(v value) {
	switch version := decode[int64](v, fmt.Sprint("a whole number, such as ", Version)); {
	case version > Version:
		v.reject("version %d needs a newer tandem: this one reads version %d", version, Version)
	case version < 1:
		v.reject("there is no version %d: use %d", version, Version)
	}
}

func readEntries[T any](v value, read func(entry value, members []value) T) (entries []T) {
	example := "[" + v.key + ".NAME]"
	for _, entry := range v.table(example) {
		entries = append(entries, read(entry, entry.table(example+`, with quotes around a NAME that has a dot`)))
	}
	return entries
}

// read fills in the subject, and hands the entry's other keys to their readers.
func (s *Subject) read(entry value, members []value, others keys) {
	s.Name, s.Place = entry.key, entry.place()
	entry.doc.checkPattern(item{s.Name, s.Place})
	all := keys{
		"names":    func(v value) { s.Names = readPatterns(v) },
		"build-id": func(v value) { s.BuildID = readBuildID(v) },
		"exports":  func(v value) { s.Exports = readTexts(v, `["PyEval_EvalCode"]`) },
		"contains": func(v value) { s.Contains = readMessages(v) },
		"notes":    func(v value) { s.Notes = readTexts(v, `["Go"]`) },
		"sections": func(v value) { s.Sections = readTexts(v, `[".go.buildinfo"]`) },
	}
	maps.Copy(all, others)
	for _, member := range members {
		if all[member.key] == nil && len(member.members()) > 0 {
			member.reject("unknown table %q in %q: put quotes around a name that has a dot", member.key, s.Name)
		}
	}
	all.read(members)
}

func readProgram(entry value, members []value) (p Program) {
	p.read(entry, members, keys{
		"needs":        func(v value) { p.Needs = readPatterns(v) },
		"movable":      func(v value) { p.Movable = v.boolean() },
		"x11-sharing":  func(v value) { p.SharesWithX = v.boolean() },
		"set-id":       func(v value) { p.AllowSetID = v.boolean() },
		"leader-files": func(v value) { p.LeaderFiles = readTexts(v, `[".", "/var/lib/server"]`) },
		"agent":        func(v value) { p.Agent = oneOf(v, agent.Kinds) },
		"diversity":    func(v value) { p.Diversity = oneOf(v, layout.Levels) },
		"reason":       func(v value) { p.Reason = decode[string](v, "text in quotes") },
		"page-shift": func(v value) {
			if p.PageShift = Off; v.boolean() {
				p.PageShift = On
			}
		},
	})
	return p
}

func readModule(entry value, members []value) (m Module) {
	m.read(entry, members, keys{
		"sites":           func(v value) { m.Sites = readSites(v) },
		"implicit-inputs": func(v value) { m.ImplicitInputs = readFunctions(v) },
		"patterns":        func(v value) { m.Patterns = readAccessPatterns(v) },
		"races":           func(v value) { m.Races = v.boolean() },
		"order-all":       func(v value) { m.OrderAll = v.boolean() },
	})
	byAddress := func(f Function) bool { return f.Symbol == "" }
	if m.BuildID == "" && (len(m.Sites) > 0 || slices.ContainsFunc(m.ImplicitInputs, byAddress)) {
		entry.reject("%q gives addresses, which hold for one build only: add its build-id, from 'readelf -n'", m.Name)
	}
	return m
}

func readPatterns(v value) (patterns []string) {
	for _, it := range v.list(`["name", "lib*.so.1"]`) {
		patterns = append(patterns, v.doc.checkPattern(it))
	}
	return patterns
}

func (d *document) checkPattern(it item) string {
	pattern, _ := it.content.(string)
	if _, err := path.Match(pattern, ""); err != nil || pattern == "" || strings.Contains(pattern, "/") {
		d.reject(it.place, "bad name %#v: use a file's name with no folder, in quotes; it may hold *, ? and [a-z]", it.content)
	}
	return pattern
}

// readTexts returns a list that is not nil, even if it is empty.
func readTexts(v value, example string) []string {
	texts := []string{}
	for _, it := range v.list(example) {
		texts = append(texts, v.checkText(it, example))
	}
	return texts
}

func (v value) checkText(it item, example string) string {
	text, _ := it.content.(string)
	if strings.TrimSpace(text) == "" || strings.ContainsFunc(text, unicode.IsControl) {
		v.doc.reject(it.place, "bad item %#v in %s: use one line of text in quotes, as in %s", it.content, v.key, example)
	}
	return text
}

func readMessages(v value) (texts []string) {
	const example = `["a line that 'strings' prints"]`
	for _, it := range v.list(example) {
		text := v.checkText(it, example)
		if texts = append(texts, text); len(text) < image.MinText {
			v.doc.reject(it.place, "%q is too short to tell a program by: use %d characters or more", text, image.MinText)
		}
	}
	return texts
}

func readBuildID(v value) string {
	const description = "hexadecimal digits in quotes, as 'readelf -n' prints them"
	id := strings.ToLower(strings.TrimSpace(decode[string](v, description)))
	if id == "" || len(id)%2 != 0 || strings.Trim(id, "0123456789abcdef") != "" {
		v.reject("bad build-id %q: use %s", id, description)
	}
	return id
}

func readSites(v value) (sites []Site) {
	for _, it := range v.list(`["0x1a2b", "0x1a40"]`) {
		sites = append(sites, Site{Addr: v.doc.address(it), Place: it.place})
	}
	return sites
}

func readFunctions(v value) (functions []Function) {
	for _, it := range v.list(`["hash_pointer", "0x1a2b"]`) {
		// No symbol starts with a digit.
		if symbol, _ := it.content.(string); symbol != "" && (symbol[0] < '0' || symbol[0] > '9') {
			functions = append(functions, Function{Symbol: symbol, Place: it.place})
		} else {
			functions = append(functions, Function{Addr: v.doc.address(it), Place: it.place})
		}
	}
	return functions
}

func (d *document) address(it item) image.Vaddr {
	switch content := it.content.(type) {
	case int64:
		if content >= 0 {
			return image.Vaddr(content)
		}
	case string:
		digits, prefixed := strings.CutPrefix(strings.ToLower(strings.TrimSpace(content)), "0x")
		if addr, err := strconv.ParseUint(digits, 16, 63); err == nil && prefixed {
			return image.Vaddr(addr)
		}
	}
	d.reject(it.place, `bad address %#v: use hexadecimal, such as "0x1a2b", as 'objdump -d' numbers the file`, it.content)
	return 0
}
