package main

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"tandem/bench/results"
)

// The contenders when two builds are compared.
const thisName, otherName = "this", "other"

const comparisonHead = "| Row | This | Other | Ratio of cost | 95% interval | Range | Pairs |\n|---|---|---|---|---|---|---|\n"

// A half is one of a row's two contenders.
type half struct {
	row
	label, contender string
}

// monitoredHalves returns the half of each row that is judged, and of a row that compares few with many, both.
func monitoredHalves() (all []half) {
	for _, r := range rows {
		if r.baseline == ofFew.baseline {
			all = append(all, half{r, r.name + "/few", baselineName}, half{r, r.name + "/many", tandemName})
		} else {
			all = append(all, half{r, r.name, tandemName})
		}
	}
	return all
}

func (h half) probe(l lab) (probe, error) {
	c, err := h.setup(l)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", l.tandem, err)
	}
	return c.contenders[slices.IndexFunc(c.contenders, func(c contender) bool { return c.name == h.contender })].probe, nil
}

// against pairs the lab's build with another.
func (h half) against(binary string) setup {
	return func(l lab) (contest, error) {
		otherLab, err := l.withBuild(binary, "cache-other")
		if err != nil {
			return contest{}, err
		}
		this, thisErr := h.probe(l)
		other, otherErr := h.probe(otherLab)
		return contest{contenders: []contender{{thisName, this}, {otherName, other}}}, errors.Join(thisErr, otherErr)
	}
}

func comparisons(binary string) (all []experiment) {
	for _, h := range monitoredHalves() {
		all = append(all, experiment{h.label, fullRounds, 1, h.against(binary)})
	}
	return all
}

// compareAll prints what it has measured even if a run fails or it is interrupted.
func compareAll(l lab, chosen []experiment, out io.Writer) error {
	file := results.File{}
	err := measureAll(l, chosen, file, func() error { return nil })
	text := comparisonHead
	for _, h := range monitoredHalves() {
		if result, measured := file[h.label]; measured {
			text += h.comparison(result)
		}
	}
	_, printErr := fmt.Fprintf(out, "\n%s\nA ratio above 1 means that this build is worse. Measured on %s.\n", text, machine())
	return errors.Join(err, printErr)
}

// comparison needs no case for each yardstick: every probe measures a cost, even if it is shown as a rate.
func (h half) comparison(result results.Result) string {
	ratios := result.Paired(thisName, otherName, results.Ratio)
	if len(ratios) == 0 {
		return fmt.Sprintf("| `%s` | | | %s: %s | | | |\n", h.label, failed, result.Failure())
	}
	interval := "too few pairs"
	if low, high, ok := results.MedianInterval(ratios); ok {
		interval = fmt.Sprintf("%.3f to %.3f", low, high)
	}
	median := func(name string) string { return h.show(results.Summarize(result.Series[name].Values).Median) }
	ratio := results.Summarize(ratios)
	return fmt.Sprintf("| `%s` | %s | %s | %.3f | %s | %.3f to %.3f | %d |\n",
		h.label, median(thisName), median(otherName), ratio.Median, interval, ratio.Min, ratio.Max, ratio.Rounds)
}
