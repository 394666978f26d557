package main

import "testing"

func TestRowsFromAnotherMachineAreNamed(t *testing.T) {
	got := whereMeasured(map[string][]string{"a laptop": {"`rg`"}, "a server": {"`xz`", "`pigz`"}})
	if want := "\nMeasured on a server.\nRows from a laptop: `rg`.\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
