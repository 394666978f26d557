/*
 * The agent runs inside every replica, between two instructions of the program. Its rules:
 *
 *  - It leaves the program's stack alone, allocates nothing, and restores every register and flag.
 *  - secure-woc reaches its memory through gs and offsets. An absolute address exists only in
 *    a register, for one call or one copy, and that register is restored straight after. The other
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

#define SYS_write 1
#define SYS_fstat 5
#define SYS_sched_yield 24
#define SYS_sendto 44
#define SYS_futex 202
#define SYS_clock_gettime 228
#define CLOCK_MONOTONIC 1
#define FUTEX_WAIT 0
#define FUTEX_WAKE 1
#define FUTEX_WAIT_BITSET 9
#define FUTEX_WAKE_BITSET 10
#define FUTEX_PRIVATE 128
#define EINTR 4
#define EFBIG 27
#define EPIPE 32
#define EVERYONE 0x7fffffff

/* How long to poll a clock before sleeping: about the cost of the futex calls it may save. */
#define SPINS 48
/* An op that comes this often in a row, on the same word, is taken for a spin. */
#define REPEATS 256
#define NAPS_SKIPPED 15
/* How long to poll for the other end of a call. That may first have to wake up. */
#define EAGER_SPINS 1024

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

.macro RESTORE_CALL_REGISTERS
	mov B(RSI), %rsi
	mov B(RDI), %rdi
	mov B(R9), %r9
	mov B(R10), %r10
	mov B(R11), %r11
.endm

/* Makes call `number` at the gate, after SAVE_CALL_REGISTERS. Uses rax and rcx. */
.macro THROUGH_GATE number
	lea .Lresume\@(%rip), %rcx
	mov %rcx, B(Resume)
	mov $\number, %eax
	jmp Gate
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

/*
 * Polls until `test` jumps away. Where the other end has no core of its own that never pays, so
 * after some misses it is tried only now and then. Whoever is jumped to clears Block.Misses. Uses r11.
 */
.macro SPIN_EAGERLY test:vararg
	mov B(Misses), %r11d
	incl B(Misses)
	cmp $2, %r11d
	jb .Lspin\@
	test $63, %r11d
	jnz .Ldone\@
.Lspin\@:
	mov $EAGER_SPINS, %r11d
.Lagain\@:
	pause
	\test
	dec %r11d
	jnz .Lagain\@
.Ldone\@:
.endm

/* Stops for the monitor. */
.macro TRAP reason
	mov $\reason, %ecx
	jmp trap
.endm
