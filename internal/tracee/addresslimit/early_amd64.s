//go:build !cgo

#include "textflag.h"

#define LEAST (900000<<10)
#define LEFT_TO_RUNTIME (1000000<<10)
#define AMPLE (2000000<<10)

#define SYS_write 1
#define SYS_mmap 9
#define SYS_getrlimit 97
#define SYS_arch_prctl 158
#define SYS_exit_group 231
#define RLIMIT_AS 9
#define ARCH_SET_FS 0x1002
#define MAP_PRIVATE_ANONYMOUS_NORESERVE 0x4022

DATA _cgo_init(SB)/8, $early<>(SB)
GLOBL _cgo_init(SB), NOPTR, $8

DATA refusal<>+0(SB)/40, $"tandem: cannot start: too little address"
DATA refusal<>+40(SB)/40, $" space; tandem needs 900000 KiB for itse"
DATA refusal<>+80(SB)/25, $"lf, so raise 'ulimit -v'\n"
#define REFUSAL_SIZE 105
GLOBL refusal<>(SB), RODATA|NOPTR, $REFUSAL_SIZE

GLOBL limits<>(SB), NOPTR, $16
GLOBL storage<>(SB), NOPTR, $64

TEXT early<>(SB), NOSPLIT|NOFRAME, $0
	// The runtime leaves it to this hook to give the first thread its local storage, which ends at the base.
	MOVQ $ARCH_SET_FS, DI
	LEAQ storage<>+8(SB), SI
	MOVQ $SYS_arch_prctl, AX
	SYSCALL

	MOVQ $RLIMIT_AS, DI
	LEAQ limits<>(SB), SI
	MOVQ $SYS_getrlimit, AX
	SYSCALL
	TESTQ AX, AX
	JNE done
	MOVQ limits<>(SB), SI
	CMPQ SI, $AMPLE
	JHS done
	CMPQ SI, $LEAST
	JLO refuse
	SUBQ $LEFT_TO_RUNTIME, SI
	JLS done

	MOVQ SI, ·kept+8(SB)
	XORL DI, DI
	XORL DX, DX
	MOVQ $MAP_PRIVATE_ANONYMOUS_NORESERVE, R10
	MOVQ $-1, R8
	XORL R9, R9
	MOVQ $SYS_mmap, AX
	SYSCALL
	MOVQ AX, ·kept(SB)

done:
	RET

refuse:
	MOVQ $2, DI
	LEAQ refusal<>(SB), SI
	MOVQ $REFUSAL_SIZE, DX
	MOVQ $SYS_write, AX
	SYSCALL
	MOVQ $125, DI
	MOVQ $SYS_exit_group, AX
	SYSCALL
	RET
