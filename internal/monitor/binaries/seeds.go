package binaries

import (
	"slices"

	"tandem/internal/image"
	"tandem/internal/sites"
)

// IsSeed reports whether one of the Inputs makes an address into a seed.
func (tuning *Tuning) IsSeed(at image.Vaddr) bool {
	return slices.Contains(tuning.seeds, sites.Site{Addr: at, Kind: sites.Seed})
}
