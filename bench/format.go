package main

import (
	"math"
	"strconv"
)

// number gives three significant digits, with no exponent.
func number(value float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 3, 64), 64) // it was just printed
	if rounded == 0 {
		return "0"
	}
	decimals := max(0, 2-int(math.Floor(math.Log10(math.Abs(rounded)))))
	text := strconv.FormatFloat(rounded, 'f', decimals, 64)
	for i := len(text) - 3; math.Abs(rounded) >= 1000; i, rounded = i-3, rounded/1000 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

func duration(seconds float64) string {
	for _, unit := range []string{" s", " ms", " µs"} {
		if seconds >= 1 {
			return number(seconds) + unit
		}
		seconds *= 1000
	}
	return number(seconds) + " ns"
}

func rate(seconds float64) string { return number(1/seconds) + "/s" }

func memory(mebibytes float64) string { return number(mebibytes) + " MiB" }
