package patch

import (
	"bytes"
	"encoding/binary"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"tandem/internal/image"
	"tandem/internal/image/imagetest"
	"tandem/internal/mem"
)

// loaderHooks is the layout of the slots in testdata/loader.c.
var loaderHooks = Hooks{SaveRAX: 0, SaveRCX: 8, Site: 16, Enter: 24, Leave: 32, Timestamp: 40}

type counts struct{ Enters, Leaves, Stamps, Traps uint64 }

func buildLoader(t *testing.T) string {
	return imagetest.Build(t, "gcc", "-O1", "-shared", "-fPIC", "-Wl,-z,now", "testdata/loader.c")
}

// runPatched runs a program with one in every stride accesses made a site, in the executable and
// in the modules that wanted accepts.
func runPatched(t *testing.T, loader string, stride int, wanted func(path string) bool, argv ...string) (string, counts) {
	t.Helper()
	requests, toTest := pipe(t)
	fromTest, replies := pipe(t)
	var output bytes.Buffer
	cmd := exec.CommandContext(t.Context(), argv[0], argv[1:]...)
	cmd.Env = append(os.Environ(), "LD_PRELOAD="+loader)
	cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = &output, &output, []*os.File{toTest, fromTest}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	toTest.Close()
	fromTest.Close()

	message := make([]byte, 512)
	for {
		if _, err := io.ReadFull(requests, message); err != nil {
			break
		}
		at := Placement{Bias: mem.Addr(le.Uint64(message)), Trampolines: mem.Addr(le.Uint64(message[8:]))}
		reply := make([]byte, 8)
		if path := strings.TrimRight(string(message[16:]), "\x00"); path == "" {
			reply = patchMessage(t, cmd.Path, stride, at)
		} else if filepath.IsAbs(path) && path != loader && wanted(path) {
			reply = patchMessage(t, path, stride, at)
		}
		if _, err := replies.Write(reply); err != nil {
			t.Fatal(err)
		}
		clear(message)
	}
	if err := cmd.Wait(); err != nil {
		t.Fatalf("%v: %v\n%.2000s", argv, err, &output)
	}
	var c counts
	if _, err := binary.Decode(message, le, &c); err != nil || c.Enters == 0 || c.Enters != c.Leaves {
		t.Errorf("the hooks ran %+v times (%v)", c, err)
	}
	return output.String(), c
}

func pipe(t *testing.T) (r, w *os.File) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.Close(); w.Close() })
	return r, w
}

// patchMessage encodes a module's trampolines, traps and edits for the loader.
func patchMessage(t *testing.T, path string, stride int, at Placement) []byte {
	f := imagetest.Open(t, path)
	plan, code := emit(t, f, accesses(f, stride), at)
	message := append(le.AppendUint64(nil, plan.Size()), code.Trampolines...)
	if plan.Size() == 0 {
		return message
	}
	message = le.AppendUint64(message, uint64(plan.traps()))
	for _, w := range plan.windows {
		if w.head == breakpoint {
			offset, _ := plan.Relocated(w.start())
			message = le.AppendUint64(message, uint64(at.Bias)+uint64(w.start()))
			message = le.AppendUint64(message, uint64(at.Trampolines)+offset)
		}
	}
	var edits []byte
	for _, e := range code.Edits {
		edits = le.AppendUint64(le.AppendUint64(edits, uint64(e.Addr)), uint64(len(e.Old)))
		edits = append(append(edits, e.Old...), e.New...)
	}
	return append(le.AppendUint64(message, uint64(len(edits))), edits...)
}

func noLibrary(string) bool    { return false }
func everyLibrary(string) bool { return true }

// sameAsNative checks that patching changes nothing that a program prints.
func sameAsNative(t *testing.T, loader string, wanted func(string) bool, strides []int, argv ...string) {
	t.Helper()
	want, err := exec.Command(argv[0], argv[1:]...).CombinedOutput()
	if err != nil || len(want) == 0 {
		t.Fatalf("native run of %v: %v\n%s", argv, err, want)
	}
	for _, stride := range strides {
		got, c := runPatched(t, loader, stride, wanted, argv...)
		t.Logf("stride %d: %+v", stride, c)
		if got != string(want) {
			t.Errorf("stride %d: got\n%.2000s\nwant\n%.2000s", stride, got, want)
		}
	}
}

func TestHandWrittenCornersRun(t *testing.T) {
	program := imagetest.Build(t, "gcc", "-s", "testdata/corners.S")
	if _, c := runPatched(t, buildLoader(t), 1, noLibrary, program); c.Stamps != 2 || c.Traps == 0 {
		t.Errorf("the hooks ran %+v times, want two timestamps and some traps", c)
	}
	f := imagetest.Open(t, program)
	plan, _ := emit(t, f, accesses(f, 1), Placement{})
	slots := map[bool]int{}
	for _, w := range plan.windows {
		if w.head == shortJump {
			slots[displacesCode(plan, w.slot)]++
		}
	}
	if slots[true] == 0 {
		t.Errorf("no slot displaced other code: %v", slots)
	}
}

func displacesCode(p *Plan, slot image.Vaddr) bool {
	for _, w := range p.windows {
		if w.start() <= slot && slot < w.end() {
			return true
		}
	}
	return false
}

func TestCompiledCodeRuns(t *testing.T) {
	loader := buildLoader(t)
	for _, flags := range []string{"-O0", "-O2", "-Os -fcf-protection", "-O2 -fno-pie -no-pie", "-O2 -mcmodel=large"} {
		t.Run(flags, func(t *testing.T) {
			program := imagetest.Build(t, "g++", append(strings.Fields(flags), "-s", "testdata/compiled.cc")...)
			sameAsNative(t, loader, noLibrary, []int{1, 2, 3}, program)
		})
	}
}

func TestSystemLibrariesRun(t *testing.T) {
	loader := buildLoader(t)
	program := imagetest.Build(t, "g++", "-O2", "testdata/compiled.cc")
	sameAsNative(t, loader, everyLibrary, []int{1, 5}, program)
	sameAsNative(t, loader, everyLibrary, []int{1}, "sed", "-E", `s/([a-z]+) +(.*)\1/\U\2/`, "testdata/loader.c")
}
