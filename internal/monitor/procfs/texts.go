package procfs

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/space"
	"tandem/internal/tracee"
)

// A view turns the leader's text of a file about a space into one replica's.
type view func(text string, of *space.Space, replica int, userLimit mem.Addr) []byte

var views = map[string]view{"maps": viewMaps, "smaps": viewMaps, "smaps_rollup": viewMaps, "stat": viewStat, "auxv": viewVector}

func viewMaps(text string, of *space.Space, replica int, userLimit mem.Addr) []byte {
	return render(text, of.Layout, replica, userLimit)
}

// render rewrites the leader's list for one replica, without tandem's own mappings.
func render(text string, l *layout.Layout, replica int, userLimit mem.Addr) []byte {
	var out bytes.Buffer
	hidden := false
	for line := range strings.Lines(text) {
		m, isMapping := tracee.ParseMapping(line)
		if m.Name == "[rollup]" {
			// It runs from the lowest mapping to the highest, and those may be tandem's.
			fmt.Fprintf(&out, "%012x-%012x %s 00000000 00:00 0 %s\n", 0, uint64(userLimit-mem.PageSize), m.Perms, m.Name)
			continue
		}
		if isMapping {
			hidden = l.IsHidden(m.Range)
		}
		if hidden {
			continue
		}
		if start := l.Translate(m.Start, replica); isMapping && l.Describe(m.Start) != "" {
			_, rest, _ := strings.Cut(line, " ")
			line = fmt.Sprintf("%012x-%012x %s", uint64(start), uint64(start.Add(m.Size())), rest)
		}
		out.WriteString(line)
	}
	return out.Bytes()
}

func viewVector(_ string, of *space.Space, replica int, _ mem.Addr) []byte {
	return of.Vectors[replica]
}

// viewStat may return a text that is shorter than another replica's, and that ends with a number.
func viewStat(text string, of *space.Space, replica int, _ mem.Addr) []byte {
	const firstField = 3 // the state, which follows the name
	name := strings.LastIndexByte(text, ')') + 1
	fields := strings.Fields(text[name:])
	for i, field := range fields {
		switch nth := firstField + i; {
		case nth == firstField && field == "t":
			fields[i] = "R" // It has stopped only for the monitor.
		case 26 <= nth && nth <= 28 || 45 <= nth && nth <= 51:
			if at, _ := strconv.ParseUint(field, 10, 64); of.Layout.Describe(mem.Addr(at)) != "" {
				fields[i] = strconv.FormatUint(uint64(of.Layout.Translate(mem.Addr(at), replica)), 10)
			}
		}
	}
	return []byte(text[:name] + " " + strings.Join(fields, " ") + "\n")
}

// padAlike gives texts one length, with zeros in front of their last number.
func padAlike(texts [][]byte) {
	longest := 0
	for _, text := range texts {
		longest = max(longest, len(text))
	}
	for r, text := range texts {
		last := bytes.LastIndexByte(text, ' ') + 1
		texts[r] = bytes.Join([][]byte{text[:last], text[last:]}, bytes.Repeat([]byte("0"), longest-len(text)))
	}
}
