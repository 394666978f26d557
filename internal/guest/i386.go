package guest

import (
	"sync"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// I386 is the ABI of 32-bit programs.
var I386 = &ABI{
	Name:      "i386",
	Arch:      unix.AUDIT_ARCH_I386,
	Mode:      x86.Bits32,
	WordSize:  4,
	UserLimit: 0xffff_e000,
	Syscall:   "\xcd\x80",
	Dialects:  []Dialect{Large, Narrow},

	ForeignCall: "a system call from 64-bit code",

	decode:        decodeI386,
	encode:        encodeI386,
	arguments:     [...]x86.Reg{x86.RBX, x86.RCX, x86.RDX, x86.RSI, x86.RDI, x86.RBP},
	threadPointer: func(r *tracee.Regs) *uint64 { return &r.Gs_base },
	setAgentBase:  func(r *tracee.Regs, base uint64) { r.Fs, r.Fs_base = 0, base },
	frameMask:     [...]uint64{252, 256},
	plainMask:     [...]uint64{88, 720},
}

// noNumber is far above that of any call.
const noNumber = sys.UnknownToI386 / 2

func decodeI386(number uint32) Form {
	form := Form{Nr: sys.UnknownToI386 + min(sys.Number(number), noNumber), Dialect: Narrow, Number: number}
	switch nr := sys.Number(number); {
	case int(number) < len(largeCalls) && largeCalls[number] != sys.Read:
		form.Nr, form.Dialect = largeCalls[number], Large
	case int(number) < len(narrowCalls) && narrowCalls[number] != sys.Read || number == readNumber:
		form.Nr = narrowCalls[number]
	case sys.PidfdSendSignal <= nr && nr <= sys.FileSetattr || nr == sys.Foreign:
		form.Nr = nr
	}
	if int(number) < len(placesOfI386) {
		form.places = placesOfI386[number]
	}
	return form
}

var formsOfI386 = sync.OnceValue(func() *[sys.FileSetattr + 1][Dialects]Form {
	var forms [sys.FileSetattr + 1][Dialects]Form
	for number := range uint32(len(forms)) {
		if form := decodeI386(number); int(form.Nr) < len(forms) {
			forms[form.Nr][form.Dialect] = form
		}
	}
	forms[sys.Semop][Narrow], forms[sys.Semtimedop][Narrow] = semopForm, semtimedopForm
	return &forms
})

func encodeI386(nr sys.Number, wanted Dialect) (Form, bool) {
	if all := formsOfI386(); int(nr) < len(all) {
		for _, d := range [...]Dialect{wanted, Large, Narrow} {
			if form := all[nr][d]; form.Dialect != Native {
				return form, true
			}
		}
	}
	return Form{Nr: nr, Dialect: Narrow, Number: uint32(noNumber)}, false
}

func in(register int8) Place        { return Place{low: register + 1} }
func signedIn(register int8) Place  { return Place{low: register + 1, signed: true} }
func halvesIn(low, high int8) Place { return Place{low: low + 1, high: high + 1} }

var (
	offsetFourth = &[6]Place{in(0), in(1), in(2), halvesIn(3, 4)}
	offsetSecond = &[6]Place{in(0), halvesIn(1, 2), in(3), in(4)}
	rangeSecond  = &[6]Place{in(0), halvesIn(1, 2), halvesIn(3, 4), in(5)}
	withRWFlags  = &[6]Place{in(0), in(1), in(2), halvesIn(3, 4), {}, in(5)}
	sizeSecond   = &[6]Place{in(0), in(2), in(1)}
)

// placesOfI386 has, by number, the calls whose arguments do not simply lie in the registers.
var placesOfI386 = [...]*[6]Place{
	120: {in(0), in(1), in(2), in(4), in(3)},                      // clone
	140: {in(0), halvesIn(2, 1), in(4), in(3)},                    // _llseek
	180: offsetFourth,                                             // pread64
	181: offsetFourth,                                             // pwrite64
	192: {in(0), in(1), in(2), in(3), in(4), {low: 6, shift: 12}}, // mmap2
	193: offsetSecond,                                             // truncate64
	194: offsetSecond,                                             // ftruncate64
	225: offsetSecond,                                             // readahead
	247: {in(0), signedIn(1), signedIn(2), in(3), in(4)},          // io_getevents
	248: {in(0), signedIn(1), in(2)},                              // io_submit
	250: offsetSecond,                                             // fadvise64
	268: sizeSecond,                                               // statfs64
	269: sizeSecond,                                               // fstatfs64
	272: rangeSecond,                                              // fadvise64_64
	314: rangeSecond,                                              // sync_file_range
	324: {in(0), in(1), halvesIn(2, 3), halvesIn(4, 5)},           // fallocate
	333: offsetFourth,                                             // preadv
	334: offsetFourth,                                             // pwritev
	339: {in(0), in(1), halvesIn(2, 3), in(4), in(5)},             // fanotify_mark
	378: withRWFlags,                                              // preadv2
	379: withRWFlags,                                              // pwritev2
}
