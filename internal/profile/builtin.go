package profile

import (
	_ "embed"
	"slices"
	"sync"
)

//go:embed builtin.toml
var builtInText []byte

//go:embed sites.toml
var builtInSites []byte

var builtIn = sync.OnceValue(func() *Profile {
	p, err := Parse("built-in profile", slices.Concat(builtInText, builtInSites))
	if err != nil {
		panic(err)
	}
	return p
})
