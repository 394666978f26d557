package monitor

import (
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// documentedRooms returns those in the table of the architecture doc, from the top.
func documentedRooms(t *testing.T) (rooms []string) {
	page, err := os.ReadFile("../../docs/architecture.md")
	if err != nil {
		t.Fatal(err)
	}
	_, table, _ := strings.Cut(string(page), "| Room | Owns |")
	table, _, _ = strings.Cut(table, "\n\n")
	for _, row := range regexp.MustCompile("(?m)^\\| \\**`(\\w+)`").FindAllStringSubmatch(table, -1) {
		rooms = append(rooms, row[1])
	}
	return rooms
}

// eachSource calls do for the files of the monitor and of its rooms, tests aside.
func eachSource(t *testing.T, do func(room, path string, text []byte)) {
	top, _ := filepath.Glob("*.go")
	below, _ := filepath.Glob("*/*.go")
	for _, path := range slices.Concat(top, below) {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		if room := filepath.Dir(path); room != "monitortest" && !strings.HasSuffix(path, "_test.go") {
			do(room, path, text)
		}
	}
}

func TestImportsPointDownTheDocumentedList(t *testing.T) {
	rooms, found := append([]string{"."}, documentedRooms(t)...), map[string]bool{}
	eachSource(t, func(room, path string, text []byte) {
		if found[room] = true; !slices.Contains(rooms, room) {
			t.Errorf("docs/architecture.md does not list the room of %s", path)
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, text, parser.ImportsOnly)
		if err != nil {
			t.Fatal(err)
		}
		for _, imported := range file.Imports {
			other, isRoom := strings.CutPrefix(strings.Trim(imported.Path.Value, `"`), "tandem/internal/monitor/")
			if isRoom && slices.Index(rooms, other) <= slices.Index(rooms, room) {
				t.Errorf("%s imports %s, which docs/architecture.md does not list below it", path, other)
			}
		}
	})
	if len(found) != len(rooms) {
		t.Errorf("docs/architecture.md lists %v, but there are only %v", rooms, found)
	}
}

func TestRoomsAssumeNothingOfTheHostsABI(t *testing.T) {
	hosts := regexp.MustCompile(`unix\.(SYS|AUDIT_ARCH)_\w+|\.Raw\.\w+`)
	eachSource(t, func(_, path string, text []byte) {
		if use := hosts.Find(text); use != nil || strings.HasSuffix(path, "_amd64.go") {
			t.Errorf("%s is tied to the host (%s); ask the process's guest.ABI", path, use)
		}
	})
}
