package patch

import (
	"bytes"
	"testing"

	"tandem/internal/image"
	"tandem/internal/image/imagetest"
)

// FuzzPatch checks the patches for arbitrary code, in functions with fixed bounds.
func FuzzPatch(f *testing.F) {
	path := imagetest.Build(f, "gcc", "-s", "testdata/corners.S")
	whole := imagetest.Read(f, path)
	text, _ := imagetest.Open(f, path).Section(".text")
	f.Add(whole[text.Offset:][:text.Size], uint8(0))
	f.Add(whole[text.Offset:][:text.Size], uint8(2))
	f.Fuzz(func(t *testing.T, code []byte, skip uint8) {
		raw := bytes.Clone(whole)
		copy(raw[text.Offset:][:text.Size], code)
		file, err := image.Open(bytes.NewReader(raw), int64(len(raw)))
		if err != nil {
			t.Fatal(err)
		}
		list := accesses(file, int(skip%4)+1)
		plan, err := NewPlan(file, list)
		if err != nil {
			t.Fatal(err)
		}
		// Arbitrary code may refer to addresses that are out of reach.
		if _, err := plan.Emit(usual, loaderHooks); err == nil {
			checkPatch(t, file, list)
		}
	})
}
