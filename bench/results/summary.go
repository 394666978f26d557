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

// MedianInterval returns two of the values that hold the true median with a chance of 95% or more,
// whatever their distribution. It reports false if there are too few, which is under six.
func MedianInterval(values []float64) (low, high float64, ok bool) {
	const eachTail = 0.025
	sorted, n := slices.Sorted(slices.Values(values)), len(values)
	// How many values lie below the median is binomial. Logarithms keep its terms from underflowing.
	logChance, tail := -float64(n)*math.Ln2, 0.0
	for k := range n {
		if tail += math.Exp(logChance); tail > eachTail {
			break
		}
		low, high, ok = sorted[k], sorted[n-1-k], true
		logChance += math.Log(float64(n-k) / float64(k+1))
	}
	return low, high, ok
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
