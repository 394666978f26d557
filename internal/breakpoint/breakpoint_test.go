package breakpoint

import (
	"slices"
	"testing"

	"tandem/internal/mem"
	"tandem/internal/x86"
)

const start mem.Addr = 0x401000

// loop is: inc %rax; cmpl $0,0x100(%rip); je start
const loop = "\x48\xff\xc0\x83\x3d\x00\x01\x00\x00\x00\x74\xf4"

func TestWindowHoldsOnlyWhatCanBeMoved(t *testing.T) {
	for code, size := range map[string]uint64{
		loop:                       10,
		"\x48\xff\xc0\xeb\xfb":     5,
		"\x90\x90\xc3\x90\x90":     0, // ret
		"\xe8\x00\x00\x00\x00":     0, // call
		"\x90\x0f\x05\x90\x90":     0, // syscall
		"\x90\x90\x90\xe2\xfb":     0, // loop
		"\x90\x90\x90\x90\x48\xb8": 0, // cut short
	} {
		if w, ok := NewWindow(x86.Bits64, start, []byte(code)); ok != (size > 0) || w.Size() != size {
			t.Errorf("% x: got %d bytes (%t), want %d", code, w.Size(), ok, size)
		}
	}
}

func TestEveryInstructionOfAStubLeadsBack(t *testing.T) {
	w, _ := NewWindow(x86.Bits64, start, []byte(loop))
	for _, place := range w.Places() {
		tests := make([]Test, MaxTests)
		for i := range tests {
			tests[i] = Test{At: place.Slots().Vector().Start, Values: []uint64{1, 2}, Width: Low16} // the longest kind
		}
		stub, ok := place.Stub(tests)
		if end := place.Entry().Add(uint64(len(stub.Code))); !ok || end > mem.Addr(place.Slots()) {
			t.Fatalf("the stub at %v does not fit", place.Entry())
		}
		for at := place.Entry(); int(at-place.Entry()) < len(stub.Code); {
			in, err := x86.Bits64.Decode(stub.Code[at-place.Entry():])
			original, _ := stub.Original(at)
			if err != nil || original != start && original != start+3 && original != w.End {
				t.Fatalf("%v leads back to %v (%v)", at, original, err)
			}
			next := at.Add(uint64(in.Len))
			if want := w.End + 0x100; at == stub.Copy(start+3) && next+mem.Addr(in.Disp) != want {
				t.Errorf("the copy names %v, want %v", next+mem.Addr(in.Disp), want)
			}
			at = next
		}
	}
}

func TestTheLongestStubOf32BitsFits(t *testing.T) {
	w, _ := NewWindow(x86.Bits32, start, []byte(loop))
	for _, place := range w.Places() {
		longest := Test{At: place.Slots().Vector().Start, Values: []uint64{1, 2, 3, 4}, Width: Low16}
		if stub, ok := place.Stub(slices.Repeat([]Test{longest}, MaxTests)); !ok || len(stub.Code) > mem.PageSize {
			t.Errorf("the stub at %v has %d bytes (%t), want a page at most", place.Entry(), len(stub.Code), ok)
		}
	}
}
