package profile

import (
	_ "embed"
	"sync"
)

//go:embed builtin.toml
var builtInText string

//go:embed sites.toml
var builtInSites string

// builtIn is read at the start of every run. No two of its entries disagree, so their order does not matter.
var builtIn = sync.OnceValue(func() *Profile {
	p, err := (&document{name: "built-in profile", noLines: true}).read(builtInText + builtInSites)
	if err != nil {
		panic(err)
	}
	return p
})
