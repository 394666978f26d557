package install

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"tandem/test/harness"
)

// captures returns the first group of each match, of which there must be some.
func captures(t *testing.T, pattern, text string) (found []string) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	if len(found) == 0 {
		t.Fatalf("nothing matches %s in:\n%s", pattern, text)
	}
	return found
}

func commands(t *testing.T) []string {
	t.Helper()
	return captures(t, `(?m)^  ([a-z]+) +[A-Z]`, harness.TandemCmd(t, "help").Native(t).Succeeded().Stdout)
}

func flagsOfRun(t *testing.T) []string {
	t.Helper()
	flags := captures(t, `(?m)^  (?:-\w,|   ) (--[a-z-]+)`, harness.TandemCmd(t, "help", "run").Native(t).Succeeded().Stdout)
	return slices.DeleteFunc(flags, func(flag string) bool { return flag == "--help" })
}

func TestUsagePageMatchesTheHelp(t *testing.T) {
	page := harness.ReadFile(t, checkout+"/docs/usage.md")
	for _, command := range commands(t) {
		if !strings.Contains(page, "`tandem "+command+"`") {
			t.Errorf("the page lacks the command %s", command)
		}
	}
	flags, listed := flagsOfRun(t), captures(t, "(?m)^\\| (?:`-\\w`, )?`(--[a-z-]+)` \\|", page)
	slices.Sort(flags)
	if slices.Sort(listed); !slices.Equal(flags, listed) {
		t.Fatalf("run has the flags %v, but the page lists %v", flags, listed)
	}
	for _, flag := range []string{"--agent", "--policy", "--diversity", "--on-divergence"} {
		refusal := harness.TandemCmd(t, "run", flag, "wrong", "true").Native(t).Ended(harness.StatusFailed)
		allowed := strings.Split(captures(t, `use one of (.*)`, refusal.Stderr)[0], ", ")
		values := captures(t, "`([a-z-]+)`", captures(t, "`"+flag+"` \\|([^|]*)", page)[0])
		slices.Sort(allowed)
		if slices.Sort(values); !slices.Equal(allowed, values) {
			t.Errorf("%s takes %v, but the page lists %v", flag, allowed, values)
		}
	}
}

func TestServicesPageListsTheMetrics(t *testing.T) {
	r := harness.TandemCmd(t, "run", "--metrics", "m.prom", "true").Native(t).Succeeded()
	page := harness.ReadFile(t, checkout+"/docs/services.md")
	for _, name := range captures(t, `# TYPE (\w+)`, harness.ReadFile(t, filepath.Join(r.Dir, "m.prom"))) {
		if !strings.Contains(page, "`"+name+"`") {
			t.Errorf("the page lacks %s", name)
		}
	}
}

func TestLinks(t *testing.T) {
	readme := checkout + "/README.md"
	pages, err := filepath.Glob(checkout + "/docs/*.md")
	harness.Check(t, err)
	for _, page := range pages {
		if !strings.Contains(harness.ReadFile(t, readme), "(docs/"+filepath.Base(page)+")") {
			t.Errorf("the README does not link to %s", page)
		}
	}
	link := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	for _, page := range append(pages, readme) {
		for _, match := range link.FindAllStringSubmatch(harness.ReadFile(t, page), -1) {
			target := page
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(page), match[1])
			}
			if _, err := os.Stat(target); err != nil || match[2] != "" && !slices.Contains(anchors(t, target), match[2]) {
				t.Errorf("%s has a broken link: %s", page, match[0])
			}
		}
	}
}

func anchors(t *testing.T, page string) (all []string) {
	t.Helper()
	punctuation := regexp.MustCompile(`[^\w -]`)
	for _, heading := range captures(t, `(?m)^#+ (.*)`, harness.ReadFile(t, page)) {
		all = append(all, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading), ""), " ", "-"))
	}
	return all
}
