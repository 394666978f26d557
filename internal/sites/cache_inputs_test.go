package sites

import (
	"os"
	"slices"
	"testing"

	"tandem/internal/image/imagetest"
)

func TestCachedInputsAreCheckedAgainstTheFile(t *testing.T) {
	f, id, c := imagetest.Library(t, "ld-linux-x86-64.so.2"), FileID{Size: largeFile}, OpenCache(t.TempDir())
	all, err := c.Inputs(f, id)
	if err != nil || len(all) < 2 {
		t.Fatalf("found %v (%v), want the loader's CPUIDs", all, err)
	}
	path, key := c.locatePart(f, id, "-inputs")
	for name, entry := range map[string]struct{ planted, want []Site }{
		"a sound entry":       {all[1:], all[1:]},
		"another instruction": {[]Site{{all[0].Addr + 1, all[0].Kind}}, all},
		"another kind":        {[]Site{{all[0].Addr, Atomic}}, all},
		"an address in data":  {[]Site{{1, CPUID}}, all},
	} {
		must(t, os.WriteFile(path, encodeEntry(&List{Sites: entry.planted}, key), 0o600))
		if got, err := c.Inputs(f, id); err != nil || !slices.Equal(got, entry.want) {
			t.Errorf("%s: got %d inputs (%v), want %d", name, len(got), err, len(entry.want))
		}
	}
}
