package results

import (
	"math"
	"slices"
)

// A Summary is the median and the range of some rounds.
type Summary struct {
	Median, Min, Max float64
	Rounds           int
}

// Summarize needs at least one value.
func Summarize(values []float64) Summary {
	sorted, n := slices.Sorted(slices.Values(values)), len(values)
	return Summary{(sorted[(n-1)/2] + sorted[n/2]) / 2, sorted[0], sorted[n-1], n}
}

// GeometricMean averages the medians, and the ends of the ranges. It has the fewest rounds of any part.
func GeometricMean(parts []Summary) Summary {
	mean, root := Summary{1, 1, 1, math.MaxInt}, 1/float64(len(parts))
	for _, part := range parts {
		mean.Median *= math.Pow(part.Median, root)
		mean.Min *= math.Pow(part.Min, root)
		mean.Max *= math.Pow(part.Max, root)
		mean.Rounds = min(mean.Rounds, part.Rounds)
	}
	return mean
}

// Ratio is a comparison for [Result.Compare].
func Ratio(a, b float64) float64 { return a / b }

// Difference is a comparison for [Result.Compare].
func Difference(a, b float64) float64 { return a - b }
