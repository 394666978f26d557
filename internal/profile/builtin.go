package profile

import (
	_ "embed"
	"sync"
)

//go:embed builtin.toml
var builtInText []byte

var builtIn = sync.OnceValue(func() *Profile {
	p, err := Parse("built-in profile", builtInText)
	if err != nil {
		panic(err)
	}
	return p
})
