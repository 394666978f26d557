package binaries

import (
	"slices"

	"tandem/internal/image"
	"tandem/internal/sites"
)

// SeedAt returns the kind of one of the Inputs that only the monitor can run: a seed, a remainder, or a place in an X library.
func (tuning *Tuning) SeedAt(at image.Vaddr) (sites.Kind, bool) {
	i := slices.IndexFunc(tuning.seeds, func(site sites.Site) bool { return site.Addr == at })
	if i < 0 {
		return 0, false
	}
	return tuning.seeds[i].Kind, true
}

// addSeeds keeps the hashes with the other results that the agent can give followers.
func (tuning *Tuning) addSeeds(found []sites.Site) {
	for _, site := range found {
		switch site.Kind {
		case sites.Hash, sites.Result:
			tuning.results = append(tuning.results, site)
		case sites.Salt:
			tuning.Salts = append(tuning.Salts, site)
		default:
			tuning.seeds = append(tuning.seeds, site)
		}
	}
}
