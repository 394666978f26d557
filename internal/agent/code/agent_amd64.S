/* The agent's ways in and out. agent.h has the rules. */
#include "macros_amd64.h"

	.text

/* The one instruction from which seccomp lets some calls through. */
	.globl Gate
Gate:
	syscall
	.globl GateEnd
GateEnd:
	RESTORE_CALL_REGISTERS
	jmp *B(Resume)

/* Calls the monitor with the reason in ecx. It finds rax, rcx and r11 in the Block. */
trap:
	mov %r11, B(R11)
	mov B(RDX), %rdx
	shl $32, %rcx
	or $SYS_getpid, %rcx
	RESTORE_FLAGS
	mov %rcx, %rax
	syscall
	.globl TrapEnd
TrapEnd:
	hlt

/* Shows the monitor whether RDTSC faults. */
EXPORT ReadCounter
	rdtsc
	xor %eax, %eax
	syscall
	hlt

/* The monitor runs its own calls from here. */
EXPORT Inject
	syscall
	hlt

/* The hooks of a thread that has nobody to race with. */
EXPORT IdleEnter
	mov B(RAX), %rax
	.globl IdleLeave
IdleLeave:
	mov %rcx, B(Back)
	mov B(RCX), %rcx
	jmp *B(Back)

/* The hook of a thread without a ring. The monitor answers, and moves the thread on. */
EXPORT IdleTimestamp
	int3

/*
 * An ordered compare-and-swap of the word at rdi, from esi to edx, leaving the old value in
 * r8d. The monitor uses it where the kernel would write a futex word, at a different moment in
 * each replica.
 */
EXPORT Swap
	mov %rdi, %rax
	lea 1f(%rip), %rcx
	movl $SiteSwap, B(Site)
	jmp *%gs:Block_Hooks + Hooks_Enter
1:	mov %esi, %eax
	.globl SwapOp
SwapOp:
	lock cmpxchg %edx, (%rdi)
	mov %eax, %r8d
	/* Finishes an op. The monitor also sends a thread here whose op has faulted. */
	.globl Finish
Finish:
	lea 2f(%rip), %rcx
	jmp *%gs:Block_Hooks + Hooks_Leave
2:	TRAP TrapDone

#include "ring_amd64.S"
#include "results_amd64.S"
#include "time_amd64.S"
#include "clocks_amd64.S"
#include "common_amd64.S"
#include "routines_amd64.S"

/*
 * The leader wakes sleepers after a plain store, with no fence. A sleeper's futex call takes
 * far longer than that store, but nothing promises so; these timeouts do.
 */
	.subsection 2
	.p2align 3
clock_timeout:	.quad 0, 10000000
ring_timeout:	.quad 1, 0
nap_time:	.quad 0, 50000

#include "calls_amd64.S"
