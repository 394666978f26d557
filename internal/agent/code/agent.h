/*
 * The agent runs inside every replica, between two instructions of the program. Its rules:
 *
 *  - It uses no stack, allocates nothing, and restores every register and flag.
 *  - secure-woc reaches its memory through gs and offsets. An absolute address exists only in
 *    a register, for one futex call, and that register is restored straight after. The other
 *    agents keep plain pointers to their rings.
 *  - It masks whatever it takes from a ring before using it as an index.
 *  - It enters the kernel only at the gate, which seccomp admits, or at the trap, which
 *    stops for the monitor.
 *  - The monitor never runs a signal handler while a thread is in here, so one Block of
 *    saved registers is enough.
 */
#include "abi.h"

#define B(field) %gs:Block_##field
#define L(field) %gs:Block_Links + Links_##field
#define THREAD L(Owner) + 4

#define SYS_futex 202
#define SYS_clock_gettime 228
#define CLOCK_MONOTONIC 1
#define FUTEX_WAIT 0
#define FUTEX_WAKE 1
#define FUTEX_WAIT_BITSET 9
#define FUTEX_WAKE_BITSET 10
#define FUTEX_PRIVATE 128
#define EAGAIN 11
#define ETIMEDOUT 110
#define EVERYONE 0x7fffffff

/* How long to poll a clock before sleeping: about the cost of the futex calls it may save. */
#define SPINS 48
#define NAPS_SKIPPED 15

/* Starts a routine that the monitor knows by name. */
.macro EXPORT name
	.p2align 4
	.globl \name
\name:
.endm

/* LAHF and SETO cost a few cycles; PUSHF needs a stack and POPF costs dozens. Uses ax. */
.macro SAVE_FLAGS
	lahf
	seto %al
	mov %eax, B(Flags)
.endm

.macro RESTORE_FLAGS
	mov B(Flags), %eax
	add $0x7f, %al
	sahf
.endm

/* Opens an enter hook. The trampoline saved rax and rcx; the word's address moves to rdx. */
.macro BEGIN_ENTER
	mov %rcx, B(Back)
	mov %rdx, B(RDX)
	mov %rax, %rdx
	SAVE_FLAGS
.endm

/* Opens a leave or timestamp hook, for which the trampoline saved only rcx. */
.macro BEGIN_LEAVE
	mov %rcx, B(Back)
	mov %rax, B(RAX)
	mov %rdx, B(RDX)
	SAVE_FLAGS
.endm

/* Goes back to the trampoline. Each hook has its own jump, which predicts better. */
.macro RETURN
	RESTORE_FLAGS
	mov B(RAX), %rax
	mov B(RCX), %rcx
	mov B(RDX), %rdx
	jmp *B(Back)
.endm

.macro SAVE_CALL_REGISTERS
	mov %rsi, B(RSI)
	mov %rdi, B(RDI)
	mov %r9, B(R9)
	mov %r10, B(R10)
	mov %r11, B(R11)
.endm

/* Makes call `number` at the gate, after SAVE_CALL_REGISTERS. Uses rax and rcx. */
.macro THROUGH_GATE number
	lea .Lresume\@(%rip), %rcx
	mov %rcx, B(Resume)
	mov $\number, %eax
	jmp gate
.Lresume\@:
.endm

/* futex(word at offset rcx, command eax, value edx, timeout, -, bits). Uses rax and rcx. */
.macro FUTEX timeout=none, bits=$0
	SAVE_CALL_REGISTERS
	mov L(Base), %rdi
	add %rcx, %rdi
	mov %eax, %esi
	mov \bits, %r9d
	.ifc \timeout,none
	xor %r10d, %r10d
	.else
	lea \timeout(%rip), %r10
	.endif
	THROUGH_GATE SYS_futex
.endm

/* A futex command for the clock at offset rcx, into eax. Private futexes are cheaper. */
.macro CLOCK_COMMAND command
	mov %rcx, %rax
	sub L(Clocks), %rax
	shr $WallBits + 6, %eax
	xor $1, %eax
	imul $FUTEX_PRIVATE, %eax, %eax
	or $\command, %eax
.endm

/* Jumps to `routine`, which comes back to `again` through Block.Retry. Uses rax. */
.macro WAIT_THEN routine, again
	lea \again(%rip), %rax
	mov %rax, B(Retry)
	jmp \routine
.endm

/* Stops for the monitor. */
.macro TRAP reason
	mov $\reason, %ecx
	jmp trap
.endm
