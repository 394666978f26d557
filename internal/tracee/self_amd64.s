#include "textflag.h"

// A signal handler with the C calling convention. It touches nothing of the Go runtime:
// write(relayPipe, siginfo, 128).
TEXT relaySignal<>(SB), NOSPLIT|NOFRAME, $0
	MOVL ·relayPipe(SB), DI
	MOVL $128, DX
	MOVL $1, AX
	SYSCALL
	RET

TEXT relayReturn<>(SB), NOSPLIT|NOFRAME, $0
	MOVL $15, AX // rt_sigreturn
	SYSCALL
	INT  $3

TEXT ·relayAddresses(SB), NOSPLIT, $0-16
	LEAQ relaySignal<>(SB), AX
	MOVQ AX, handler+0(FP)
	LEAQ relayReturn<>(SB), AX
	MOVQ AX, restorer+8(FP)
	RET

TEXT ·CPUID(SB), NOSPLIT, $0-24
	MOVL leaf+0(FP), AX
	MOVL subleaf+4(FP), CX
	CPUID
	MOVL AX, a+8(FP)
	MOVL BX, b+12(FP)
	MOVL CX, c+16(FP)
	MOVL DX, d+20(FP)
	RET

TEXT ·call32(SB), NOSPLIT, $0-64
	MOVQ BP, R12
	MOVQ number+0(FP), AX
	MOVQ registers_0+8(FP), BX
	MOVQ registers_1+16(FP), CX
	MOVQ registers_2+24(FP), DX
	MOVQ registers_3+32(FP), SI
	MOVQ registers_4+40(FP), DI
	MOVQ registers_5+48(FP), BP
	INT  $0x80
	MOVQ R12, BP
	MOVQ AX, ret+56(FP)
	RET
