package calls

import (
	_ "embed"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"tandem/internal/guest"
	"tandem/internal/guest/sys"
)

//go:embed introduction.md
var introduction string

var headings = []string{"Call", "Command", "Handling", "Class", "Balanced", "Fast", "Note"}

// listing returns the cells of each line of the table.
func listing() [][]string {
	var lines [][]string
	previous := ""
	for _, r := range append(Rows(), rowsOnlyOfI386()...) {
		command, class, note := r.Command, r.Class.String(), r.Reason
		if r.Name == previous && command == "" {
			command = "(any other)"
		}
		if r.Dialect != guest.Native {
			command = strings.TrimSpace(command + " (i386)")
		}
		switch r.Who {
		case Absent:
			class, note = "", errnoName(r.Errno)+": "+r.Reason
			if r.Announced {
				note = errnoName(r.Errno) + ", with a notice: " + r.Reason
			}
		case Refused:
			class = ""
		}
		lines = append(lines, []string{r.Name, command, r.Who.String(), class, Balanced.shortcut(r), Fast.shortcut(r), note})
		previous = r.Name
	}
	return lines
}

// rowsOnlyOfI386 returns those of the calls and commands that x86-64 lacks.
func rowsOnlyOfI386() (all []*Row) {
	for _, route := range Routes(guest.I386) {
		if _, isOwn := i386Rows[route.Nr]; isOwn && route.Nr != sys.Socketcall || route.Row.lacking&ofAMD64 != 0 {
			all = append(all, route.Row)
		}
	}
	return all
}

// WriteTable prints how each call and command is treated, in columns.
func WriteTable(w io.Writer) error {
	var padded strings.Builder
	columns := tabwriter.NewWriter(&padded, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, strings.ToUpper(strings.Join(headings, "\t")))
	for _, cells := range listing() {
		fmt.Fprintln(columns, strings.Join(cells, "\t"))
	}
	if err := columns.Flush(); err != nil {
		return err
	}
	var trimmed strings.Builder
	for line := range strings.Lines(padded.String()) {
		fmt.Fprintln(&trimmed, strings.TrimSpace(line))
	}
	_, err := io.WriteString(w, trimmed.String())
	return err
}

// WriteMarkdown prints the page docs/syscalls.md.
func WriteMarkdown(w io.Writer) error {
	var page strings.Builder
	line := func(cells []string) { fmt.Fprintf(&page, "| %s |\n", strings.Join(cells, " | ")) }
	page.WriteString(introduction)
	line(headings)
	page.WriteString(strings.Repeat("|---", len(headings)) + "|\n")
	for _, cells := range listing() {
		line(cells)
	}
	_, err := io.WriteString(w, page.String())
	return err
}

// shortcut names the way, if any, in which a policy spares the leader its stops for a row's call.
func (p Policy) shortcut(r *Row) string {
	for _, script := range Scripts(r.Dialect.ABI()) {
		if script.Row == r && p.InProcess()&script.Kind != 0 {
			return "in process"
		}
	}
	if r.proxy.ahead {
		return "by proxy, ahead"
	}
	if r.Defers() {
		return "by proxy, deferred"
	}
	if r.Proxied() {
		return "by proxy"
	}
	return ""
}
