package results

import "testing"

// The ranks are those of the sign test.
func TestMedianInterval(t *testing.T) {
	for count, rank := range map[int]int{0: 0, 5: 0, 6: 1, 8: 1, 9: 2, 20: 6, 100: 40, 2000: 956} {
		values := make([]float64, count)
		for i := range values {
			values[i] = float64(count - i)
		}
		low, high, ok := MedianInterval(values)
		if ok != (rank > 0) || ok && (low != float64(rank) || high != float64(count+1-rank)) {
			t.Errorf("of 1 to %d: got %v to %v (%v), want rank %d from each end", count, low, high, ok, rank)
		}
	}
}
