package profile

import (
	_ "embed"
	"slices"
	"sync"

	"tandem/internal/agent"
	"tandem/internal/layout"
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

// goRuntime is for programs in Go, which no name gives away.
var goRuntime = Program{Agent: agent.Serial, Diversity: layout.Code, Reason: "Go's runtime indexes its heap, and hashes, by address"}
