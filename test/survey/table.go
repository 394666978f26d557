package main

import (
	"fmt"
	"os"
	"strings"
)

// The table stands between these lines of the page.
const tableStart, tableEnd = "<!-- make survey writes from here -->\n", "<!-- to here -->\n"

type table []result

func (t table) count(v verdict) (n int) {
	for _, r := range t {
		if r.worst == v {
			n++
		}
	}
	return n
}

func (t table) summary() string {
	runs := "one run"
	if t[0].runs > 1 {
		runs = fmt.Sprintf("each of %d runs", t[0].runs)
	}
	return fmt.Sprintf("%d of %d match their native output in %s, and %d hang.", t.count(matched), len(t), runs, t.count(hung))
}

func (t table) markdown() string {
	var text strings.Builder
	fmt.Fprintf(&text, "\n%s\n\n| Program | Work | Result | Diversity | Agent |\n|---|---|---|---|---|\n", t.summary())
	for _, r := range t {
		fmt.Fprintf(&text, "| %s | %s | %s | `%s` | `%s` |\n", r.Name, r.Work, r, r.diversity, r.agent)
	}
	return text.String() + "\n"
}

func (t table) rewrite(path string) error {
	page, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	before, rest, _ := strings.Cut(string(page), tableStart)
	_, after, found := strings.Cut(rest, tableEnd)
	if !found {
		return fmt.Errorf("%s lacks the lines %q and %q", path, tableStart, tableEnd)
	}
	return os.WriteFile(path, []byte(before+tableStart+t.markdown()+tableEnd+after), 0o644)
}
