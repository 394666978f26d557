package main

import (
	"errors"
	"fmt"
	"log"
	"path/filepath"
	"slices"
	"strconv"

	"tandem/bench/chart"
	"tandem/bench/results"
)

// The plots have many points, so each is measured on a smaller input than a row of the table.
const plotScale = 1.0 / 8

const nativeName, floorName = "native", "floor"

var (
	agents        = []string{"total-order", "partial-order", "woc", "secure-woc"}
	replicaCounts = []int{2, 3, 4}
	workerCounts  = []int{1, 2, 4, 8}

	plotted = []struct {
		name     string
		workload parallel
	}{{"pigz", pigz}, {"locks", locksKernel}, {"malloc", mallocKernel}, {"pipeline", pipelineKernel}}
)

// A point is one configuration, in which every agent is measured.
type point struct{ replicas, workers int }

func (p point) name(workload string) string {
	return fmt.Sprintf("plot/%s/replicas=%d/workers=%d", workload, p.replicas, p.workers)
}

func (p point) setup(workload parallel) setup {
	return func(l lab) (contest, error) {
		j, _, err := workload(l, p.workers)
		if err != nil {
			return contest{}, err
		}
		contenders := []contender{{nativeName, j.timed(native)}, {floorName, j.timed(floor(p.replicas))}}
		for _, agent := range agents {
			contenders = append(contenders, contender{agent, j.timed(l.monitored("-n", strconv.Itoa(p.replicas), "--agent", agent))})
		}
		return contest{contenders: contenders}, nil
	}
}

// A view is one of the two plots: a panel for each workload, and a series for each contender.
type view struct {
	file, title, xLabel, yLabel string
	style                       chart.Style
	xs                          []int
	at                          func(x int) point
	contenders                  []string
	value                       func(file results.File, workload, contender string, p point) (float64, bool)
}

var views = []view{
	{
		file: "overhead.svg", title: fmt.Sprintf("Overhead by agent, with %d workers (lower is better)", tableWorkers),
		xLabel: "replicas", yLabel: "time over the floor", style: chart.Bars,
		xs: replicaCounts, at: func(replicas int) point { return point{replicas, tableWorkers} },
		contenders: agents, value: overhead,
	},
	{
		file: "scaling.svg", title: fmt.Sprintf("Scaling, with %d replicas (higher is better)", tableReplicas),
		xLabel: "workers", yLabel: "speed (1 native worker = 1)", style: chart.Lines,
		xs: workerCounts, at: func(workers int) point { return point{tableReplicas, workers} },
		contenders: slices.Concat(agents, []string{floorName, nativeName}), value: speedup,
	},
}

func overhead(file results.File, workload, agent string, p point) (float64, bool) {
	figure, ok := file[p.name(workload)].Compare(agent, floorName, results.Ratio)
	return figure.Median, ok
}

func speedup(file results.File, workload, contender string, p point) (float64, bool) {
	one := file[point{p.replicas, 1}.name(workload)].Series[nativeName].Values
	many := file[p.name(workload)].Series[contender].Values
	if len(one) == 0 || len(many) == 0 {
		return 0, false
	}
	return results.Summarize(one).Median / results.Summarize(many).Median, true
}

func plotExperiments() (all []experiment) {
	var points []point
	for _, v := range views {
		for _, x := range v.xs {
			if !slices.Contains(points, v.at(x)) {
				points = append(points, v.at(x))
			}
		}
	}
	for _, w := range plotted {
		for _, p := range points {
			all = append(all, experiment{p.name(w.name), fewRounds, plotScale, p.setup(w.workload)})
		}
	}
	return all
}

func (v view) panel(file results.File, workload string) chart.Panel {
	panel := chart.Panel{Title: workload}
	for _, contender := range v.contenders {
		series := chart.Series{}
		for i, x := range v.xs {
			if value, ok := v.value(file, workload, contender, v.at(x)); ok {
				series[i] = value
			}
		}
		panel.Series = append(panel.Series, series)
	}
	return panel
}

// plotCaption describes the least thorough of the points. It is empty if there are none.
func plotCaption(file results.File) (caption string) {
	fewest := 0
	for _, e := range plotExperiments() {
		result := file[e.name]
		if rounds := len(result.Series[floorName].Values); rounds > 0 && (fewest == 0 || rounds < fewest) {
			fewest = rounds
			caption = fmt.Sprintf("%d of the workloads, at %.3g of the table's size, start-up included. Medians of few rounds: %d.\n"+
				"%s. A gap is a run that failed or was not measured.", len(plotted), result.Scale, rounds, result.Machine)
		}
	}
	return caption
}

func publishPlots(file results.File, dir string) (err error) {
	caption := plotCaption(file)
	if caption == "" {
		return nil
	}
	for _, v := range views {
		figure := chart.Figure{Title: v.title, Caption: caption, XLabel: v.xLabel, YLabel: v.yLabel,
			Style: v.style, Xs: v.xs, Legend: v.contenders}
		for _, w := range plotted {
			figure.Panels = append(figure.Panels, v.panel(file, w.name))
		}
		path := filepath.Join(dir, v.file)
		log.Print("writing ", path)
		err = errors.Join(err, figure.Save(path))
	}
	return err
}
