// Survey runs stock programs that no test names, natively and under tandem, compares what they leave,
// and rewrites the table in docs/compatibility.md. 'make survey' installs them and runs it.
package main

import (
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"log"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/BurntSushi/toml"
)

// tolerated is how many programs may fail before the survey does. None may hang.
const tolerated = 2

//go:embed programs.toml
var catalogueText string

// catalogue is programs.toml.
type catalogue struct {
	Tools    []string  // packages that only make inputs, or serve as clients
	Programs []program `toml:"program"`
}

type program struct {
	Name, Package, Work, Script string
}

func (c catalogue) packages() []string {
	all := slices.Clone(c.Tools)
	for _, p := range c.Programs {
		all = append(all, p.Package)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

var (
	listPackages = flag.Bool("packages", false, "only list the Debian packages that the survey needs")
	tandemPath   = flag.String("tandem", "./tandem", "the `binary` to try")
	pattern      = flag.String("run", ".", "try only the programs whose names match this `pattern`")
	runs         = flag.Int("runs", 1, "how often to run each program under tandem")
	limit        = flag.Duration("limit", 3*time.Minute, "when a run counts as hung")
	page         = flag.String("page", "", "rewrite the table in this `file`, if every program was tried")
	keep         = flag.String("keep", "", "keep the inputs and each program's last run in this `folder`")
)

func main() {
	log.SetFlags(0)
	flag.Parse()
	if err := survey(); err != nil {
		log.Fatal("survey: ", err)
	}
}

func survey() error {
	var all catalogue
	if _, err := toml.Decode(catalogueText, &all); err != nil {
		return err
	}
	if *listPackages {
		fmt.Println(strings.Join(all.packages(), " "))
		return nil
	}
	wanted, err := regexp.Compile(*pattern)
	if err != nil {
		return err
	}
	chosen := slices.DeleteFunc(slices.Clone(all.Programs), func(p program) bool { return !wanted.MatchString(p.Name) })
	if len(chosen) == 0 || *runs < 1 {
		return errors.New("nothing to run: see -run and -runs")
	}
	results, err := tryAll(chosen)
	if err != nil {
		return err
	}
	fmt.Println(results.summary())
	if *page != "" && len(chosen) == len(all.Programs) {
		if err := results.rewrite(*page); err != nil {
			return err
		}
	}
	if results.count(hung) > 0 || results.count(invalid) > 0 || len(results)-results.count(matched) > tolerated {
		return fmt.Errorf("each must run natively, none may hang, and only %d may fail", tolerated)
	}
	return nil
}

func tryAll(programs []program) (results table, err error) {
	shop, err := openWorkshop(*keep, *tandemPath, *limit)
	if err != nil {
		return nil, err
	}
	defer shop.close()
	for _, p := range programs {
		began := time.Now()
		r, err := try(shop, p, *runs)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", p.Name, err)
		}
		fmt.Printf("%-15s %-5s %-11s %5.1fs  %s\n", p.Name, r.diversity, r.agent, time.Since(began).Seconds(), r)
		if r.evidence != "" {
			fmt.Println("    " + strings.ReplaceAll(strings.TrimSpace(r.evidence), "\n", "\n    "))
		}
		results = append(results, r)
	}
	return results, nil
}
