package agent

import (
	"testing"

	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/layout"
	"tandem/internal/mem"
)

func TestScriptsFitTheirRoom(t *testing.T) {
	// A step makes at most one record, but for the call itself, whose result takes two.
	for _, script := range calls.Scripts(guest.AMD64) {
		if steps := len(stepsOf(script)); steps+1 > abi.MaxSteps {
			t.Errorf("%s has %d steps", script.Nr, steps)
		}
	}
	if size := len(For(guest.AMD64).Image(false)); size > layout.GateSize-mem.PageSize {
		t.Errorf("the agent takes %d bytes", size)
	}
}
