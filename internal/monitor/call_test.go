package monitor

import (
	"testing"

	"tandem/internal/calls"
)

func TestEveryMonitorRowHasAHandler(t *testing.T) {
	wanted := map[string]bool{}
	for _, row := range calls.Rows() {
		wanted[row.Name] = wanted[row.Name] || row.Who == calls.Monitor
	}
	for nr := range calls.Number(1024) {
		handle := new(threadSet).handlerFor(nr)
		if has := handle != nil; has != wanted[nr.String()] {
			t.Errorf("%s: has a handler = %v, but the table says %v", nr, has, !has)
		}
	}
}
