package unwind_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/image"
	"tandem/internal/image/imagetest"
	"tandem/internal/mem"
	"tandem/internal/unwind"
	"tandem/internal/x86"
)

const top = 0x7000_0000

// process has one file at its link-time addresses, and a stack that starts at top.
type process struct {
	mem.Memory
	file  *image.File
	stack []byte
}

func (p process) Read(at mem.Addr, into []byte) int {
	return copy(into, p.stack[min(uint64(at-top), uint64(len(p.stack))):])
}

func (p process) Code(at mem.Addr) (*image.File, image.Vaddr) {
	if vaddr := image.Vaddr(at); p.file.IsCode(vaddr, vaddr+1) {
		return p.file, vaddr
	}
	return nil, 0
}

func words(values ...uint64) []byte {
	raw, _ := binary.Append(nil, binary.LittleEndian, values)
	return raw
}

func build(t testing.TB, flags ...string) (path string, labels map[string]uint64) {
	path = imagetest.Build(t, "gcc", append(flags, "-Wl,-z,noseparate-code,-z,norelro", "testdata/frames.S")...)
	labels = make(map[string]uint64)
	for _, s := range imagetest.Open(t, path).Symbols() {
		labels[s.Name] = uint64(s.Addr)
	}
	return path, labels
}

func TestFindsTheCaller(t *testing.T) {
	for _, index := range []string{"-Wl,--eh-frame-hdr", "-Wl,--no-eh-frame-hdr"} {
		path, at := build(t, index)
		// Only a rule can lead to decoy, as it follows no call.
		main, decoy := at["in_main"], at["in_main"]+1
		for name, c := range map[string]struct {
			regs    unix.PtraceRegs
			stack   []byte
			want    uint64
			guessed bool
			popped  mem.Addr
		}{
			"restored rule":    {unix.PtraceRegs{Rip: at["popped"]}, words(decoy, main), decoy, false, 8},
			"recalled rule":    {unix.PtraceRegs{Rip: at["recalled"]}, words(main, decoy), decoy, false, 16},
			"expression":       {unix.PtraceRegs{Rip: at["realigned"], Rbp: top + 8}, words(top+24, main, decoy), decoy, false, 24},
			"register":         {unix.PtraceRegs{Rip: at["in_register"], Rdi: decoy}, nil, decoy, false, 0},
			"wild call":        {unix.PtraceRegs{Rip: 0x4141414141}, words(main), main, false, 8},
			"frame pointer":    {unix.PtraceRegs{Rip: at["no_table"], Rbp: top + 8}, words(decoy, 0, main), main, false, 24},
			"no frame pointer": {unix.PtraceRegs{Rip: at["no_table"]}, words(decoy, 0, main), main, true, 24},
		} {
			c.regs.Rsp = top
			got := unwind.Stack(process{file: imagetest.Open(t, path), stack: c.stack}, x86.Bits64, unwind.Registers(&c.regs))
			want := []unwind.Call{{PC: mem.Addr(c.regs.Rip), SP: top}, {PC: mem.Addr(c.want), SP: top + c.popped, Returning: true, Guessed: c.guessed}}
			if !slices.Equal(got, want) {
				t.Errorf("%s, with %s: got %v, want %v", name, index, got, want)
			}
		}
	}
}

// FuzzStack changes the unwind tables, the stack and the registers.
func FuzzStack(f *testing.F) {
	path, at := build(f)
	whole, file := imagetest.Read(f, path), imagetest.Open(f, path)
	index, _ := file.Section(".eh_frame_hdr")
	frames, _ := file.Section(".eh_frame")
	plt, _ := file.Section(".plt")
	start, end := index.Offset, frames.Offset+frames.Size
	for _, pc := range []uint64{at["recalled"], at["realigned"], at["in_register"], at["no_table"], uint64(plt.Addr)} {
		f.Add(whole[start:end], words(top+24, at["popped"]+1, at["in_main"], top), pc, uint64(top+8))
	}
	f.Fuzz(func(t *testing.T, tables, stack []byte, pc, fp uint64) {
		raw := slices.Clone(whole)
		copy(raw[start:end], tables)
		file, err := image.Open(bytes.NewReader(raw), int64(len(raw)))
		if err != nil {
			t.Fatal(err)
		}
		calls := unwind.Stack(process{file: file, stack: stack}, x86.Bits64, unwind.Registers(&unix.PtraceRegs{Rip: pc, Rsp: top, Rbp: fp, Rdi: pc + 1}))
		if len(calls) > unwind.MaxCalls || calls[0].PC != mem.Addr(pc) {
			t.Fatalf("got %v", calls)
		}
	})
}
