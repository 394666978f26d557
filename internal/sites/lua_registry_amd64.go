package sites

import (
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// Lua 5.3 keeps its list of C libraries in the registry, under the address of a constant that it never
// reads. Where that key falls decides the order in which the collector marks, and so when it frees.

// luaKeyUses returns, sorted, each instruction that takes that address. It finds none unless they are
// all in functions that use the registry.
func luaKeyUses(f *image.File) (uses []image.Vaddr) {
	key, ok := luaLibrariesKey(f)
	if !ok {
		return nil
	}
	for _, at := range codeNaming(f, key) {
		code := listingAt(f, at)
		i := slices.IndexFunc(code, func(in image.Instruction) bool { return at < in.End() })
		if i < 0 || !code[i].IsLEA() || !slices.ContainsFunc(code, namesLuaRegistry) {
			return nil
		}
		uses = append(uses, code[i].Addr)
	}
	return uses
}

func luaKeySeeds(s *suspect) []image.Vaddr {
	if !slices.ContainsFunc(s.code, namesLuaRegistry) {
		return nil
	}
	return slices.DeleteFunc(luaKeyUses(s.module().file), func(at image.Vaddr) bool {
		return at < s.code[0].Addr || at > s.code[len(s.code)-1].Addr
	})
}

// luaLibrariesKey looks in the function that opens the package library, and in the first that it calls.
func luaLibrariesKey(f *image.File) (image.Vaddr, bool) {
	text, ok := constantAt(f, "LUA_CPATH\x00")
	if !ok {
		return 0, false
	}
	for code := range listed(f, codeNaming(f, text)) {
		if first := slices.IndexFunc(code, func(in image.Instruction) bool { return in.Flow() == x86.Call }); first >= 0 {
			callee, _ := code[first].Target()
			code = append(code, listingAt(f, callee)...)
		}
		if key, ok := firstRegistryKey(f, code); ok {
			return key, true
		}
	}
	return 0, false
}

// firstRegistryKey finds a call whose arguments are the registry and the address of a zero that is
// aligned as an int, and so no empty string.
func firstRegistryKey(f *image.File, code []image.Instruction) (key image.Vaddr, ok bool) {
	const zero = "\x00\x00\x00\x00"
	var inRegistry bool
	for _, in := range code {
		switch {
		case in.Flow().IsCall() && inRegistry && key%4 == 0 && !f.IsWritable(key) && string(f.Bytes(key, 4)) == zero:
			return key, true
		case in.Flow() != x86.Next:
			key, inRegistry = 0, false
		case in.IsLEA():
			key, _ = in.Reference()
		case namesLuaRegistry(in):
			inRegistry = true
		}
	}
	return 0, false
}

func namesLuaRegistry(in image.Instruction) bool {
	const registryIndex = -1001000
	return movesConstant(&in.Inst) && int32(in.Imm) == registryIndex
}
