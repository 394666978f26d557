package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"tandem/bench/results"
)

const (
	tableStart = "<!-- Start of what `make bench` writes. -->\n"
	tableEnd   = "<!-- End of what `make bench` writes. -->\n"
	tableHead  = "| Row | Work | Baseline | Tandem | Median | Range | Pairs | Target | Verdict |\n|---|---|---|---|---|---|---|---|---|\n"

	failed, notMeasured = "**failed**", "not measured"
)

// A line is a row with its figures.
type line struct {
	row
	baselineValue, tandemValue string
	figure                     results.Summary
	lack                       string // why it has no figure
}

func lineOf(r row, file results.File) line {
	result, measured := file[r.name]
	if !measured {
		return line{row: r, lack: notMeasured}
	}
	figure, ok := result.Compare(tandemName, baselineName, r.compare)
	if !ok {
		return line{row: r, lack: failed}
	}
	median := func(name string) string { return r.show(results.Summarize(result.Series[name].Values).Median) }
	return line{r, median(baselineName) + ", " + r.baseline, median(tandemName), figure, ""}
}

// sumUp gives no figure unless every part has one, as leaving out a failure would flatter it.
func sumUp(work string, t target, parts []line, sum func([]results.Summary) results.Summary) line {
	total := line{row: row{work: "**" + work + "**", target: t}}
	var figures []results.Summary
	for _, part := range parts {
		figures = append(figures, part.figure)
		total.lack = cmp.Or(total.lack, part.lack)
	}
	total.figure = sum(figures)
	return total
}

func worst(parts []results.Summary) results.Summary {
	return slices.MaxFunc(parts, func(a, b results.Summary) int { return cmp.Compare(a.Median, b.Median) })
}

func (l line) verdict() string {
	switch {
	case l.lack != "" || l.target == noTarget:
		return l.lack
	case l.figure.Median <= float64(l.target):
		return "met"
	}
	return "**missed**"
}

func (l line) markdown() string {
	var name, median, spread, pairs, goal string
	if l.name != "" {
		name = "`" + l.name + "`"
	}
	if l.lack == "" {
		median, spread = number(l.figure.Median)+l.unit, number(l.figure.Min)+" to "+number(l.figure.Max)
		pairs = fmt.Sprint(l.figure.Rounds)
	}
	if l.target != noTarget {
		goal = fmt.Sprint(l.target, l.unit)
	}
	cells := []string{name, l.work, l.baselineValue, l.tandemValue, median, spread, pairs, goal, l.verdict()}
	return "| " + strings.Join(cells, " | ") + " |\n"
}

func table(file results.File) string {
	var lines []line
	for _, r := range rows {
		lines = append(lines, lineOf(r, file))
	}
	parallel := lines[:len(parallelRows)]
	sums := []line{
		sumUp("Geometric mean, rg aside", meanTarget, parallel, results.GeometricMean),
		sumUp("The worst, rg aside", worstTarget, parallel, worst),
		sumUp("Geometric mean, with rg", noTarget, slices.Concat(parallel, []line{lineOf(rgRow, file)}), results.GeometricMean),
	}
	text := tableHead
	for _, l := range slices.Concat(sums, lines) {
		text += l.markdown()
	}
	return text + remarks(file)
}

// remarks says where the rows were measured, and gives their notes and failures.
func remarks(file results.File) string {
	var notes []string
	rowsAt := map[string][]string{}
	for _, r := range rows {
		result, measured := file[r.name]
		if !measured {
			continue
		}
		place := result.Machine
		if result.Scale != 1 {
			place += fmt.Sprintf(", with inputs of %.2g times the full size", result.Scale)
		}
		rowsAt[place] = append(rowsAt[place], "`"+r.name+"`")
		if result.Note != "" {
			notes = append(notes, fmt.Sprintf("- `%s`: %s.\n", r.name, result.Note))
		}
		if reason := result.Failure(); reason != "" {
			notes = append(notes, fmt.Sprintf("- `%s` failed: %s\n", r.name, reason))
		}
	}
	return whereMeasured(rowsAt) + "\n" + strings.Join(notes, "")
}

// whereMeasured gives the place of most rows, and names the rows that were measured elsewhere.
func whereMeasured(rowsAt map[string][]string) (text string) {
	places := slices.SortedFunc(maps.Keys(rowsAt), func(a, b string) int {
		return cmp.Or(cmp.Compare(len(rowsAt[b]), len(rowsAt[a])), cmp.Compare(a, b))
	})
	for i, place := range places {
		if i == 0 {
			text += "\nMeasured on " + place + ".\n"
		} else {
			text += "Rows from " + place + ": " + strings.Join(rowsAt[place], ", ") + ".\n"
		}
	}
	return text
}

// publishTable prints the table, and puts it between the markers of the folder's page.
func publishTable(file results.File, dir string) error {
	text, path := table(file), filepath.Join(dir, "performance.md")
	fmt.Print("\n", text, "\n")
	page, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		page, err = []byte(tableStart+tableEnd), nil
	}
	if err != nil {
		return err
	}
	before, rest, _ := strings.Cut(string(page), tableStart)
	_, after, found := strings.Cut(rest, tableEnd)
	if !found {
		return fmt.Errorf("%s needs these lines around the table:\n%s%s", path, tableStart, tableEnd)
	}
	log.Print("writing ", path)
	return os.WriteFile(path, []byte(before+tableStart+"\n"+strings.TrimSpace(text)+"\n\n"+tableEnd+after), 0o644)
}
