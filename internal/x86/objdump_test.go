package x86_test

import (
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"tandem/internal/image"
	"tandem/internal/image/imagetest"
	"tandem/internal/x86"
)

// Between them these libraries hold compiled code and most vector extensions. One is for i386.
func TestAgainstObjdump(t *testing.T) {
	for _, name := range []string{"libc.so.6", "libcrypto.so.3", "libx264.so.164", "../lib32/libc.so.6"} {
		t.Run(name, func(t *testing.T) {
			f := imagetest.Library(t, name)
			listing, err := exec.Command("objdump", "-d", "--insn-width=15", imagetest.LibraryPath(t, name)).Output()
			if err != nil {
				t.Fatal(err)
			}
			checked, wrong := 0, 0
			for line := range strings.Lines(string(listing)) {
				columns := strings.Split(line, "\t")
				at, err := strconv.ParseUint(strings.Trim(columns[0], " :"), 16, 64)
				if err != nil || len(columns) != 3 || !isWhole(columns[2]) {
					continue
				}
				// Outside functions there is data, which each decoder misreads in its own way.
				if _, ok := f.FunctionAt(image.Vaddr(at)); !ok {
					continue
				}
				checked++
				in, err := f.Mode().Decode(f.Bytes(image.Vaddr(at), x86.MaxLen))
				if err != nil || int(in.Len) != len(strings.Fields(columns[1])) || !agrees(&in, at, columns[2]) {
					t.Errorf("%sdecoded as %+v, %v", line, in, err)
					if wrong++; wrong == 10 {
						t.FailNow()
					}
				}
			}
			if checked < 100_000 {
				t.Errorf("checked only %d instructions", checked)
			}
		})
	}
}

// isWhole reports whether objdump's line is one instruction. It prints a stray prefix by
// itself, and joins FWAIT to what follows.
func isWhole(text string) bool {
	words := strings.Fields(text)
	return !strings.Contains(text, "bad") && !strings.HasPrefix(words[len(words)-1], "rex") &&
		!strings.HasPrefix(text, "fst") && !strings.HasPrefix(text, ".byte")
}

// agrees compares what objdump shows of addresses, and of the LOCK prefix.
func agrees(in *x86.Inst, at uint64, text string) bool {
	names := func(distance int64) bool {
		return strings.Contains(text, " "+strconv.FormatUint(at+uint64(in.Len)+uint64(distance), 16)+" <")
	}
	if rel, ok := in.Rel(); ok {
		return names(rel)
	}
	operand, _ := in.Mem()
	return operand.RIPRelative == strings.Contains(text, "ip)") && (!operand.RIPRelative || names(int64(operand.Disp))) &&
		in.Lock == strings.Contains(" "+text, " lock ")
}
