package sites

import (
	"slices"
	"testing"

	"tandem/internal/image/imagetest"
)

// An instruction that an entry calls a seed is skipped, so no entry is believed without the rules.
func TestCachedSeedsMustBeFoundAgain(t *testing.T) {
	f := imagetest.Library(t, "libc.so.6")
	want := Seeds(f)
	if len(want) == 0 || !confirmsSeeds(f, want) {
		t.Fatalf("the seeds of libc are %v, and must be confirmed", want)
	}
	seed, _ := f.InstructionAt(want[0].Addr)
	cache, id := OpenCache(t.TempDir()), FileID{Size: largeFile}
	path, key := cache.locatePart(f, id, "-seeds")
	for name, forged := range map[string][]Site{
		"the next instruction too": {want[0], {seed.End(), Seed}},
		"another kind":             {{seed.Addr, Hash}},
		"inside the instruction":   {{seed.Addr + 1, Seed}},
		"outside the code":         {{1, Seed}},
	} {
		if err := replaceFile(path, encodeEntry(&List{Sites: forged}, key), private); err != nil {
			t.Fatal(err)
		}
		if got := cache.Seeds(f, id); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
	}
}
