package tracee

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
)

func TestWithMappedSurvivesAShrinkingFile(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "library"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	want := bytes.Repeat([]byte("code"), 4096)
	if _, err := file.Write(want); err != nil {
		t.Fatal(err)
	}
	err = WithMapped(file, int64(len(want)), func(contents []byte) error {
		if !bytes.Equal(contents, want) {
			t.Error("the mapping differs from the file")
		}
		if err := file.Truncate(0); err != nil {
			return err
		}
		t.Errorf("read %d bytes that are gone", bytes.Count(contents, []byte("c")))
		return nil
	})
	if err != errShrunk {
		t.Errorf("got %v, want %v", err, errShrunk)
	}
}
