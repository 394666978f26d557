// Bench measures what tandem costs, and writes a table and two plots. Run it from the top of the
// repository; docs/performance.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"
	"time"

	"tandem/bench/results"
)

const (
	shortScale = 1.0 / 6
	fullRounds = 9
	fewRounds  = 3
)

type options struct {
	tandem, against, out string
	names                *regexp.Regexp
	pairs                int
	scale                float64
	short, list, render  bool
	table, plots         bool
}

func main() {
	log.SetFlags(0)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	o, err := parseFlags()
	if err == nil {
		err = run(ctx, o)
	}
	stop()
	if err != nil {
		log.Fatal("bench: ", err)
	}
}

func parseFlags() (o options, err error) {
	flag.StringVar(&o.tandem, "tandem", "./tandem", "the `binary` to measure")
	flag.StringVar(&o.against, "against", "", "compare the table's rows with this other `binary`, and only print the ratios")
	flag.StringVar(&o.out, "out", "", "the `folder` for results, table and plots (default docs, or build/bench/trial if scaled)")
	flag.IntVar(&o.pairs, "pairs", 0, "pairs of runs for each row (default 9, or 3 for plots and with -short)")
	flag.Float64Var(&o.scale, "scale", 1, "multiply the sizes of inputs by this `factor`")
	flag.BoolVar(&o.short, "short", false, "the table only, on small inputs, where start-up weighs more")
	flag.BoolVar(&o.list, "list", false, "only print the names that would be measured")
	flag.BoolVar(&o.render, "render", false, "only write the table and plots, from the saved results")
	names := flag.String("run", "", "measure only what has a name that matches this `regexp`")
	part := flag.String("part", "", "measure only this `part`: table or plots")
	flag.Parse()

	o.table, o.plots = *part == "" || *part == "table", *part == "" && !o.short && o.against == "" || *part == "plots"
	if flag.NArg() > 0 || o.pairs < 0 || !(o.scale > 0) || !o.table && !o.plots {
		return o, errors.New("want flags only, with positive numbers, and table or plots as the part; see -help")
	}
	if o.against != "" && (o.render || o.out != "" || !o.table) {
		return o, errors.New("-against measures the table's rows and writes no file, so it cannot go with -render, -out or -part plots")
	}
	if o.short {
		o.scale *= shortScale
	}
	if o.out == "" {
		o.out = "docs"
		if o.scale != 1 {
			o.out = filepath.Join(buildFolder, "trial")
		}
	}
	o.names, err = regexp.Compile(*names)
	return o, err
}

// experiments returns those that the flags choose, with their rounds and scales settled.
func (o options) experiments() []experiment {
	var all []experiment
	if o.against != "" {
		all = comparisons(o.against)
	} else if o.table {
		for _, r := range rows {
			all = append(all, experiment{r.name, fullRounds, 1, r.setup})
		}
	}
	if o.plots {
		all = append(all, plotExperiments()...)
	}
	for i := range all {
		all[i].scale *= o.scale
		if o.pairs > 0 {
			all[i].rounds = o.pairs
		} else if o.short {
			all[i].rounds = fewRounds
		}
	}
	return slices.DeleteFunc(all, func(e experiment) bool { return !o.names.MatchString(e.name) })
}

func run(ctx context.Context, o options) error {
	chosen := o.experiments()
	if len(chosen) == 0 {
		return fmt.Errorf("no name matches %q; see -list", o.names)
	}
	if o.list {
		for _, e := range chosen {
			fmt.Println(e.name)
		}
		return nil
	}
	l, err := newLab(ctx, ".", buildFolder, o.tandem)
	if err != nil {
		return err
	}
	if o.against != "" {
		return compareAll(l, chosen, os.Stdout)
	}
	if err := os.MkdirAll(o.out, 0o755); err != nil {
		return err
	}
	path := filepath.Join(o.out, "performance.json")
	file, err := results.Load(path)
	if err != nil {
		return err
	}
	if !o.render {
		err = measureAll(l, chosen, file, func() error { return file.Save(path) })
	}
	return errors.Join(publishTable(file, o.out), publishPlots(file, o.out), err)
}

// measureAll saves after each experiment, so that an interrupt loses only one.
func measureAll(l lab, chosen []experiment, file results.File, save func() error) error {
	start := time.Now()
	var failed []string
	for i, e := range chosen {
		log.Printf("[%d/%d, %s] %s", i+1, len(chosen), time.Since(start).Round(time.Second), e.name)
		result := e.measure(l)
		if err := context.Cause(l.ctx); err != nil {
			return err
		}
		if result.Failure() != "" {
			failed = append(failed, e.name)
		}
		file[e.name] = result
		if err := save(); err != nil {
			return err
		}
	}
	if len(failed) > 0 {
		return fmt.Errorf("runs failed in %v", failed)
	}
	return nil
}
