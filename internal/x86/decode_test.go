package x86

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	code, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return code
}

func decodeWhole(t *testing.T, text string) *Inst {
	t.Helper()
	code := unhex(t, text)
	in, err := Bits64.Decode(code)
	if err != nil || int(in.Len) != len(code) {
		t.Fatalf("%s: length %d, error %v", text, in.Len, err)
	}
	return &in
}

// rareForms are encodings that system libraries seldom or never hold.
var rareForms = map[string]Flow{
	"48 a1 0102030405060708":          Next, // movabs 0x...,%rax
	"67 a1 01020304":                  Next,
	"66 b8 0102":                      Next,
	"66 48 c7 c0 01020304":            Next, // REX.W outranks the operand-size prefix
	"48 66 b8 0102":                   Next, // but not from before it
	"c8 0100 02":                      Next, // enter
	"66 f7 00 0102":                   Next, // testw
	"f7 10":                           Next, // notl
	"0f 0f c1 9e":                     Next, // pfadd
	"66 0f 78 c0 01 02":               Next, // extrq
	"0f 20 05":                        Next, // mov %cr0,%rbp
	"8f 00":                           Next, // pop (%rax)
	"8f e8 78 c2 c1 07":               Next, // vprotd
	"8f ea 78 10 c0 01020304":         Next, // bextr
	"62 f5 7c 48 58 40 01":            Next, // vaddph
	"c5 f8 77":                        Next, // vzeroupper
	"e3 00":                           Loop,
	"c7 f8 00000000":                  Loop, // xbegin
	"0f 84 00000000":                  Conditional,
	"eb fe":                           Jump,
	"66 66 48 e8 00000000":            Call,
	"3e ff e0":                        IndirectJump,
	"ff 15 00000000":                  IndirectCall,
	"c2 0800":                         Return,
	"0f 05":                           Syscall,
	"cd 80":                           Syscall,
	"0f 0b":                           Halt,
	"f0 48 81 84 24 0001000001020304": Next,
}

func TestRareForms(t *testing.T) {
	for text, flow := range rareForms {
		if got := decodeWhole(t, text).Flow(); got != flow {
			t.Errorf("%s: flow %d, want %d", text, got, flow)
		}
	}
}

func TestErrors(t *testing.T) {
	for text, want := range map[string]error{
		"": ErrTruncated, "e8 000000": ErrTruncated, "62 f1": ErrTruncated, strings.Repeat("66", 15) + "90": ErrTruncated,
		"06": ErrInvalid, "0f 04": ErrInvalid, "c4 e7 78 00 00": ErrInvalid,
	} {
		if _, err := Bits64.Decode(unhex(t, text)); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", text, err, want)
		}
	}
}

func TestOperands(t *testing.T) {
	for text, want := range map[string]Operand{
		"8b 05 f0ffffff":       {Disp: -16, Base: NoReg, Index: NoReg, Scale: 1, RIPRelative: true},
		"8b 04 25 10000000":    {Disp: 16, Base: NoReg, Index: NoReg, Scale: 1},
		"41 8b 45 00":          {Base: R13, Index: NoReg, Scale: 1},
		"42 8b 44 e4 f8":       {Disp: -8, Base: RSP, Index: R12, Scale: 8},
		"c4 81 7a 10 04 48":    {Base: R8, Index: R9, Scale: 2},
		"62 f1 7c 48 10 40 01": {Disp: 1, Base: RAX, Index: NoReg, Scale: 1, Inexact: true},
		"c4 e2 79 90 04 08":    {Base: RAX, Index: RCX, Scale: 1, Inexact: true},
	} {
		if got, ok := decodeWhole(t, text).Mem(); !ok || got != want {
			t.Errorf("%s: got %+v, want %+v", text, got, want)
		}
	}
}

func TestEffects(t *testing.T) {
	for text, want := range map[string]struct {
		access  Access
		defines RegSet
	}{
		"48 8b 07":       {read(8), Regs(RAX)},
		"8a 27":          {read(1), Regs(RAX)}, // mov (%rdi),%ah
		"40 8a 27":       {read(1), Regs(RSP)}, // mov (%rdi),%spl
		"66 89 07":       {write(2), 0},
		"83 3f 00":       {read(4), 0},
		"83 07 01":       {modify(4), 0},
		"44 0f b7 07":    {read(2), Regs(R8)},
		"f0 0f c1 0f":    {modify(4), Regs(RCX)},
		"f0 48 0f c7 0f": {modify(16), 0},
		"f2 0f 11 07":    {write(8), 0},
		"48 f7 27":       {read(8), Regs(RAX, RDX)},
		"0f 11 07":       {},
		"ff 17":          {},
		"f3 0f 11 c1":    {},
		"48 8d 1f":       {defines: Regs(RBX)},
		"49 89 c4":       {defines: Regs(R12)},
		"66 48 0f 7e c2": {defines: Regs(RDX)},
	} {
		in := decodeWhole(t, text)
		if access, _ := in.Scalar(); access != want.access || in.Defines() != want.defines {
			t.Errorf("%s: access %+v, defines %#x; want %+v", text, access, in.Defines(), want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for text := range rareForms {
		f.Add(unhex(f, text))
	}
	f.Fuzz(func(t *testing.T, code []byte) {
		in, err := Bits64.Decode(code)
		if err != nil {
			return
		}
		if in.Len == 0 || int(in.Len) > min(len(code), MaxLen) {
			t.Fatalf("length %d", in.Len)
		}
		if again, err := Bits64.Decode(code[:in.Len]); err != nil || again != in {
			t.Errorf("bytes after the instruction changed it: %+v, then %+v, %v", in, again, err)
		}
		if _, err := Bits64.Decode(code[:in.Len-1]); err == nil {
			t.Error("it decodes without its last byte")
		}
		for _, field := range []Field{in.ModRMAt, in.DispAt, in.ImmAt} {
			if field.Offset+field.Size > in.Len {
				t.Errorf("field %+v is outside the instruction", field)
			}
		}
		if access, ok := in.Scalar(); ok && in.Flow() != Next {
			t.Errorf("a branch has access %+v and defines %#x", access, in.Defines())
		}
	})
}
