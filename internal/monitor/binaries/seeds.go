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

// addSeeds keeps the hashes with the other results that the agent can give followers.
func (tuning *Tuning) addSeeds(found []sites.Site) {
	for _, site := range found {
		switch site.Kind {
		case sites.Seed:
			tuning.seeds = append(tuning.seeds, site)
		case sites.Salt:
			tuning.Salts = append(tuning.Salts, site)
		default:
			tuning.results = append(tuning.results, site)
		}
	}
}
