package profile

import (
	"bytes"
	"encoding/binary"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"

	"tandem/internal/agent"
	"tandem/internal/layout"
)

func sample(t testing.TB) string {
	data, err := os.ReadFile("testdata/version1.toml")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func parse(t testing.TB, text string) *Profile {
	t.Helper()
	p, err := Parse("p", []byte(text))
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return p
}

func written(t testing.TB, p *Profile) string {
	var out bytes.Buffer
	if err := p.Write(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func asUTF16(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestVersion1HoweverSaved(t *testing.T) {
	want := &Profile{
		Programs: []Program{{
			Subject: Subject{Name: "server", Names: []string{"server", "server-[0-9]*"}, BuildID: "00c0ffee", Place: Place{"p", 4}},
			Needs:   []string{"libalpha.so*"}, Agent: agent.WoC, Diversity: layout.Code, PageShift: Off, Reason: "it sorts by address",
		}},
		Modules: []Module{{
			Subject:        Subject{Name: "libalpha.so.1", BuildID: "abcdef12", Place: Place{"p", 13}},
			Races:          true,
			ImplicitInputs: []Function{{Symbol: "hash_pointer", Place: Place{"p", 16}}, {Addr: 0x2b00, Place: Place{"p", 16}}},
			Sites:          []Site{{Addr: 0x1a2b, Place: Place{"p", 18}}, {Addr: 0x1c3d, Place: Place{"p", 19}}},
		}},
	}
	text := sample(t)
	windows := strings.ReplaceAll(text, "\n", "\r\n")
	for name, saved := range map[string]string{
		"plain":      text,
		"BOM":        "\ufeff" + text,
		"CRLF":       windows,
		"CR":         strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16":     asUTF16("\ufeff"+windows, binary.LittleEndian),
		"big-endian": asUTF16("\ufeff"+text, binary.BigEndian),
		"unmarked":   asUTF16(text, binary.LittleEndian),
		"upper case": regexp.MustCompile(`0x\w+|"[0-9a-f]{8}"`).ReplaceAllStringFunc(text, strings.ToUpper),
	} {
		if got := parse(t, saved); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
	}
}

func TestMistakes(t *testing.T) {
	const program, module = "version = 1\n[program.a]\n", "version = 1\n[module.a]\nbuild-id = \"ab\"\n"
	for text, want := range map[string]string{
		"":                                            "p:1: no version",
		"\nversion = 2\nnovelty = 1":                  "p:2: version 2 needs a newer tandem",
		"version = 0":                                 "p:1: there is no version 0",
		`version = "1"`:                               "p:1: version must be a whole number",
		"version = 1\nagent = \"woc\"":                `p:2: unknown key "agent": use one of module, program, version`,
		"version = 1\n\n[programs.a]":                 `p:3: unknown key "programs"`,
		"version = 1\n[[program]]":                    "p:2: program must be a table, such as [program.NAME]",
		"version = 1\n[program]\nagent = 1":           "p:3: agent must be a table",
		"version = 1\n[module.libc.so.6]":             "p:2: unknown table \"so\" in \"libc\": put quotes",
		"version = 1\n[program.\"/bin/a\"]":           "p:2: bad name",
		program + "agent = woc":                       "p:3: not valid TOML",
		program + "agent = 3":                         `p:3: agent must be one of "auto", "secure-woc"`,
		program + `agent = "observer"`:                `p:3: unknown agent "observer": use one of`,
		program + `page-shift = "no"`:                 "p:3: page-shift must be true or false",
		program + `names = "a"`:                       "p:3: names must be a list",
		program + "names = [\"a\",\n\"[\"]":           "p:4: bad name",
		program + `leader-files = "."`:                "p:3: leader-files must be a list",
		program + "leader-files = [\".\",\n\"\"]":     `p:4: bad item "" in leader-files`,
		program + `leader-files = ["a\u0000b"]`:       "p:3: bad item",
		module + "patterns = 1":                       "p:4: patterns must be a table",
		module + "patterns.a.size = 4":                `p:4: the pattern "a" does not say where`,
		module + "patterns.a.size = 3":                "p:4: size must be 1, 2, 4 or 8",
		module + `patterns.a.function = ""`:           `p:4: bad item "" in function`,
		module + "patterns.a.offsets = [0x100000000]": "p:4: bad offset",
		program + `exports = [1]`:                     "p:3: bad item 1 in exports",
		program + `contains = ["usage"]`:              `p:3: "usage" is too short`,
		program + `build-id = "xy"`:                   "p:3: bad build-id",
		program + "[program.b]\nsites = []":           `p:4: unknown key "sites"`,
		module + "sites = [\n1, # a, b\n\n\"12\"]":    `p:7: bad address "12"`,
		module + "sites = [-1]":                       "p:4: bad address -1",
		module + "implicit-inputs = [true]":           "p:4: bad address true",
		"version = 1\n[module.a]\nsites = [0x1234]":   "p:2: \"a\" gives addresses",
	} {
		if _, err := Parse("p", []byte(text)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestWrite(t *testing.T) {
	p := parse(t, sample(t))
	p.Comment, p.Modules[0].Sites[0].Comment = "Two\nlines.", "f\n[program.added]"
	p.Programs[0].Name = Literal(`a "[b]*`)
	text := written(t, p)
	if !strings.HasPrefix(text, "# Two\n# lines.\nversion = 1\n") || !strings.Contains(text, `"0x1a2b", # f?[program.added]`) {
		t.Errorf("comments are missing from\n%s", text)
	}
	again := parse(t, text)
	got, want := again.Programs[0], p.Programs[0]
	if got.Place = want.Place; len(again.Programs) != 1 || !reflect.DeepEqual(got, want) || !anyMatch([]string{got.Name}, []string{`a "[b]*`}) {
		t.Errorf("got %+v, want %+v", again.Programs, want)
	}
	if m := again.Modules[0]; !m.Races || len(m.Sites) != 2 || m.Sites[1].Addr != 0x1c3d || len(m.ImplicitInputs) != 2 {
		t.Errorf("got %+v", m)
	}
}

// FuzzParse requires that every mistake has a place, and that whatever is read can be written.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{sample(f), string(builtInText), asUTF16(sample(f), binary.BigEndian),
		"version = 1\nprogram = {a = {names = [[1], {b = 2}]}}", "version = 1\nmodule.a.b.c = 1"} {
		f.Add([]byte(seed))
	}
	placed := regexp.MustCompile(`^p:[1-9]\d*: `)
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := Parse("p", data)
		if err != nil && !placed.MatchString(err.Error()) {
			t.Fatalf("no place in %q", err)
		}
		if err == nil && !strings.HasPrefix(written(t, p), "version = ") {
			t.Fatal("no version was written")
		}
	})
}
