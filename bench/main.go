// Bench measures what tandem costs, as the median ratio of interleaved pairs of runs.
// It prints progress on standard error and a Markdown table on standard output.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"slices"
	"strings"
)

// shortDivisor is how much smaller the inputs are with -short.
const shortDivisor = 8

var (
	tandem = flag.String("tandem", "./tandem", "the binary to measure")
	filter = flag.String("run", "", "run only the benchmarks whose names match this `regexp`")
	pairs  = flag.Int("pairs", 5, "pairs of runs for each benchmark")
	short  = flag.Bool("short", false, "use small inputs, on which start-up weighs more")
)

func main() {
	log.SetFlags(0)
	flag.Parse()
	if err := run(); err != nil {
		log.Fatal("bench: ", err)
	}
}

func run() error {
	if *pairs < 1 || flag.NArg() > 0 {
		return errors.New("want flags only, and at least one pair; see -help")
	}
	names, err := regexp.Compile(*filter)
	if err != nil {
		return err
	}
	chosen := slices.DeleteFunc(benchmarks, func(b benchmark) bool { return !names.MatchString(b.name) })
	if len(chosen) == 0 {
		return fmt.Errorf("no benchmark matches %q", *filter)
	}
	dir, err := os.MkdirTemp("", "tandem-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := os.Setenv("XDG_CACHE_HOME", dir); err != nil {
		return err
	}

	table := []string{"| Benchmark | Baseline | Tandem | Ratio | Range | Goal |", "|---|---|---|---|---|---|"}
	for _, b := range chosen {
		row, err := runOne(b, dir)
		if err != nil {
			return fmt.Errorf("%s: %w", b.name, err)
		}
		table = append(table, row)
	}
	fmt.Println(strings.Join(table, "\n"))
	return nil
}

// runOne returns a benchmark's row of the table.
func runOne(b benchmark, dir string) (string, error) {
	if *short {
		b.size /= shortDivisor
	}
	w, err := b.prepare(dir, b.size)
	if err != nil {
		return "", err
	}
	m, err := measure(b, w, *tandem, *pairs)
	if err != nil {
		return "", err
	}
	ratio, verdict := median(m.ratios), "met"
	if ratio > b.goal {
		verdict = "missed"
	}
	return fmt.Sprintf("| %s | %.3f s (%s) | %.3f s | %.2f | %.2f to %.2f | %g, %s |",
		b.name, median(m.baseline), b.baseline.name, median(m.tandem),
		ratio, slices.Min(m.ratios), slices.Max(m.ratios), b.goal, verdict), nil
}
