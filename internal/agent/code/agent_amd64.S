/* The agent's ways in and out. agent.h has the rules. */
#include "macros_amd64.h"

	.text

/* The one instruction from which seccomp lets some calls through. */
	.globl Gate
Gate:
	ENTER_KERNEL
	.globl GateEnd
GateEnd:
	RESTORE_FRAME_REGISTERS
	RESTORE_CALL_REGISTERS
	jmp *B(Resume)

/* Calls the monitor with the reason in ecx. It finds rax, rcx and r11 in the Block. */
trap:
	mov %r11, B(R11)
	mov B(RDX), %rdx
#ifdef FOR_I386
	mov %ecx, %r8d
	mov $SYS_getpid, %ecx
#else
	shl $32, %rcx
	or $SYS_getpid, %rcx
#endif
	RESTORE_FLAGS
	mov %rcx, %rax
	ENTER_KERNEL
	.globl TrapEnd
TrapEnd:
	hlt

/* Shows the monitor whether RDTSC faults. */
EXPORT ReadCounter
	rdtsc
	xor %eax, %eax
	ENTER_KERNEL
	hlt

/* The monitor runs its own calls from here. */
EXPORT Inject
	ENTER_KERNEL
	hlt

#ifdef FOR_I386
/* 32-bit code, where a handler returns to that names no such place. The kernel would use the vDSO. */
EXPORT PlainRestorer
	.byte 0x58 /* pop %eax */
	mov $119, %eax /* sigreturn */
	ENTER_KERNEL
EXPORT Restorer
	mov $173, %eax /* rt_sigreturn */
	ENTER_KERNEL
	hlt
#endif

/* The hooks of a thread that has nobody to race with. */
EXPORT IdleEnter
	mov B(RAX), %rax
	.globl IdleLeave
IdleLeave:
	mov %rcx, B(Back)
	mov B(RCX), %rcx
	GO_BACK

/* The hook of a thread without a ring. The monitor answers, and moves the thread on. */
EXPORT IdleTimestamp
	int3

/*
 * An ordered compare-and-swap of the word at rdi, from esi to edx, leaving the old value in
 * r10d. The monitor uses it where the kernel would write a futex word, at a different moment in
 * each replica.
 */
EXPORT Swap
	mov %rdi, %rax
	RETURN_TO 1f
	movl $SiteSwap, B(Site)
	jmp *%SEG:Block_Hooks + Hooks_Enter
1:	mov %esi, %eax
	.globl SwapOp
SwapOp:
	lock cmpxchg %edx, (%rdi)
	mov %eax, %r10d
	/* Finishes an op. The monitor also sends a thread here whose op has faulted. */
	.globl Finish
Finish:
	RETURN_TO 2f
	jmp *%SEG:Block_Hooks + Hooks_Leave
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
