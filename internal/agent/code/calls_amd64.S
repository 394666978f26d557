/*
 * The hooks for system calls, which lead into the C and out of it. A trampoline comes here with the
 * address of the program's SYSCALL, or INT 0x80, in rcx. A call that the C does not complete goes back to that
 * instruction, and so stops for the monitor.
 */

#define ARG(n) %SEG:Block_Args + 8 * n

.macro LOAD_ARGS_BUT_SECOND
	mov ARG(0), %rdi
	mov ARG(2), %rdx
	mov ARG(3), %r10
	mov ARG(4), %r8
	mov ARG(5), %r9
.endm

#ifdef FOR_I386

/* The C may change Block.RAX and Block.Args, so the program's registers are kept apart. */
.macro TAKE_ARGS
	mov B(RAX), %eax
	mov %rax, B(RAX)
	mov %eax, B(Asked)
	SAVE_FRAME_REGISTERS
	mov %rsi, %r14
	mov %rdi, %r15
	index = 0
	.irp from, %ebx, B(RCX), %edx, %esi, %edi, %ebp
	mov \from, %eax
	mov %rax, ARG(index)
	index = index + 1
	.endr
.endm

.macro LEAVE_C
	mov B(RSP), %rsp
	mov %r14, %rsi
	mov %r15, %rdi
	xor %r8d, %r8d
.endm

#else

.macro TAKE_ARGS
	mov %rcx, B(RCX)
	mov %rdi, ARG(0)
	mov %rsi, ARG(1)
	mov %rdx, ARG(2)
	mov %r10, ARG(3)
	mov %r8, ARG(4)
	mov %r9, ARG(5)
.endm

/* Puts back all that the C may have changed, but for what RETURN and the trap restore. */
.macro LEAVE_C
	mov B(RSP), %rsp
	mov ARG(1), %rsi
	LOAD_ARGS_BUT_SECOND
	xor %r11d, %r11d
.endm

#endif

/*
 * Starts a function of the C, which ends in leave_call. A RET that spans a system call is mispredicted,
 * so neither this nor the way back from the program's call has one.
 */
.macro ENTER_C function
	TO_OWN_STACK
	sub $8, %rsp /* as a CALL would align it */
	jmp \function
.endm

.macro CALL_HOOK function
	BEGIN_LEAVE
	TAKE_ARGS
	mov %rsp, B(RSP)
	ENTER_C \function
.endm

/* Drops whatever the C was doing, and has it do `function` instead. */
.macro ABANDON function
	/* A copy that faulted has left the ring's address in one of these. */
	xor %esi, %esi
	xor %edi, %edi
	RESTORE_FRAME_REGISTERS
	ENTER_C \function
.endm

	.section .text.calls, "ax"

EXPORT IdleCall
#ifdef FOR_I386
	jmp IdleLeave
#else
	jmp *%rcx
#endif

EXPORT LeaderCall
	CALL_HOOK leader_call

EXPORT FollowerCall
	CALL_HOOK follower_call

	.p2align 4
ROUTINE call_at_gate
	/* If the monitor finds the leader between here and the gate when it needs it, it has it abandon the call. */
	.globl LeaderInvoke, Invoked
LeaderInvoke:
	cmpl $0, B(Attention)
	jne LeaderAbandon
	lea Invoked(%rip), %rcx
	mov %rcx, B(Resume)
	mov %rdi, %rax
	LOAD_ARGS_BUT_SECOND
	TO_GATE
Invoked:
	mov B(OwnRSP), %rsp
	pop %rcx
	jmp *%rcx

	.globl trap_in_call
trap_in_call:
	mov %edi, %ecx
	LEAVE_C
	jmp trap

	.globl LeaderAbandon
LeaderAbandon:
	ABANDON leader_abandon

	.section .text.abandon, "ax"

	.globl FollowerAbandon
FollowerAbandon:
	ABANDON post_call

	.globl StopForCall, leave_call
StopForCall:
leave_call:
	cmpl $0, B(InCall)
	jne 2f
	/* This clears Eager too. */
1:	movq $0, B(InCall)
	LEAVE_C
	RETURN
2:
#ifdef FOR_I386
	mov B(Asked), %eax
	mov %rax, B(RAX)
#else
	mov B(RAX), %rax
#endif
	cmp $CallLimit, %rax
	jae 1b
	lea script_index(%rip), %rcx
	testb $Disguised, Index_Posters(%rcx, %rax)
	jz 1b
#ifdef FOR_I386
	movq $0, B(InCall)
	movq $SYS_getpid, B(RAX)
	LEAVE_C
	lea Disguise(%rax), %r8d
	RETURN
#else
	add $Disguise, %eax
	shl $32, %rax
	or $SYS_getpid, %rax
	mov %rax, B(RAX)
	jmp 1b
#endif
