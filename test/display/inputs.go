package display

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// The colours that fill the first and the second page, or image.
const Red, Blue Colour = 0xff0000, 0x0000ff

// WriteInputs puts pages.pdf, red.png and blue.png in a folder.
func WriteInputs(dir string) error {
	const page = "%%%%MediaBox 0 0 300 300\n%%%%Font F Helvetica\n%s rg 0 0 300 300 re f\n0 g BT /F 24 Tf 20 260 Td (%s) Tj ET\n"
	err := errors.Join(os.WriteFile(filepath.Join(dir, "red"), fmt.Appendf(nil, page, "1 0 0", "First"), 0o644),
		os.WriteFile(filepath.Join(dir, "blue"), fmt.Appendf(nil, page, "0 0 1", "Second"), 0o644))
	if err != nil {
		return err
	}
	draw := exec.Command("sh", "-ec", "mutool create -o pages.pdf red blue; mutool draw -o red.png pages.pdf 1; mutool draw -o blue.png pages.pdf 2")
	draw.Dir = dir
	if output, err := draw.CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	return nil
}
