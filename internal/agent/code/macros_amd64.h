/* What the agent's assembly is made of. */
#include "agent.h"

#define B(field) %SEG:Block_##field
#define L(field) %SEG:Block_Links + Links_##field
#define THREAD L(Owner) + 4

/* How long to poll a clock before sleeping: about the cost of the futex calls it may save. */
#define SPINS 48
/* An op that comes this often in a row, on the same word, is taken for a spin. */
#define REPEATS 256
#define NAPS_SKIPPED 15

/* Starts a routine that the monitor knows by name. */
.macro EXPORT name
	.p2align 4
	.globl \name
\name:
.endm

#ifdef FOR_I386

/* The program has none of r8 to r15. Block.Back is a far address: the selector of a code segment lies above it. */
#define SEGMENT_64 0x33

.macro ENTER_KERNEL
	int $0x80
.endm

.macro GO_BACK
	ljmp *B(Back)
.endm

/* Points rcx at a label of the agent's own, for a hook to return to. */
.macro RETURN_TO label
	lea \label(%rip), %rcx
	movabs $SEGMENT_64 << 32, %r9
	lea (%rcx, %r9), %rcx
.endm

.macro SAVE_FRAME_REGISTERS
	mov %rbx, %r12
	mov %rbp, %r13
.endm

.macro RESTORE_FRAME_REGISTERS
	mov %r12, %rbx
	mov %r13, %rbp
.endm

/* Moves the arguments of a call from x86-64's registers to i386's. */
.macro TO_GATE
	SAVE_FRAME_REGISTERS
	mov %edi, %ebx
	mov %esi, %ecx
	mov %r10d, %esi
	mov %r8d, %edi
	mov %r9d, %ebp
	jmp Gate
.endm

#else

.macro ENTER_KERNEL
	syscall
.endm

.macro GO_BACK
	jmp *B(Back)
.endm

.macro RETURN_TO label
	lea \label(%rip), %rcx
.endm

.macro RESTORE_FRAME_REGISTERS
.endm

.macro TO_GATE
	jmp Gate
.endm

#endif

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
	GO_BACK
.endm

/* Moves to the top of the agent's stack, once the program's is in Block.RSP. Uses rax. */
.macro TO_OWN_STACK
	mov L(Base), %rax
	lea BlockStride(%rax), %rsp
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
	TO_GATE
.Lresume\@:
.endm

/* futex(word at offset rcx, command eax, value edx, timeout). Uses rax and rcx. */
.macro FUTEX timeout=none
	SAVE_CALL_REGISTERS
	mov L(Base), %rdi
	add %rcx, %rdi
	mov %eax, %esi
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

/* Polls until `test` jumps away, if that is likely to pay. Whoever is jumped to clears Block.Misses. Uses r11. */
.macro SPIN_EAGERLY test:vararg
	mov B(Misses), %r11d
	incl B(Misses)
	cmp $EAGER_MISSES, %r11d
	jb .Lspin\@
	test $EAGER_PERIOD - 1, %r11d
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
