package test

import (
	"testing"

	"tandem/test/workloads"
)

func TestStockPrograms(t *testing.T) {
	workloads.ForEachStock(t, func(t *testing.T, w workloads.Workload) { w.Replay(t, "secure-woc", 100) })
}
