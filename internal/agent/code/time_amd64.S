/* The time-stamp counter, which the leader reads and followers take from it. */

/*
 * RDTSC may be set to fault, in the agent too, so the counter that programs see is
 * CLOCK_MONOTONIC in nanoseconds. It travels in the time fields of two records.
 */
EXPORT LeaderTimestamp
	BEGIN_LEAVE
	RESERVE
	SAVE_CALL_REGISTERS
	mov $CLOCK_MONOTONIC, %edi
	mov L(Base), %rsi
	add $Block_Now, %rsi
	cmpq $0, B(VDSO)
	je 1f
	mov %r8, B(R8)
	mov %rsp, B(RSP)
	TO_OWN_STACK
	call *B(VDSO)
	mov B(RSP), %rsp
	mov B(R8), %r8
	RESTORE_CALL_REGISTERS
	jmp 2f
1:	THROUGH_GATE SYS_clock_gettime
2:	imul $1000000000, B(Now), %rax
	add %SEG:Block_Now + 8, %rax
	mov %eax, %ecx
	mov %rcx, B(RAX)
	shr $32, %rax
	mov %rax, B(RDX)
	.irp half, Block_RAX, Block_RDX
	mov B(Site), %eax
	shl $SiteShift, %rax
	or %SEG:\half, %rax
	APPEND
	.endr
	PUBLISH
	CHECK_SLEEPERS wake_followers, $2*RecordSize
	RETURN

EXPORT FollowerTimestamp
	BEGIN_LEAVE
	.irp half, Block_RAX, Block_RDX
	EXPECT
	mov %edx, %edx
	mov %rdx, %SEG:\half
	CONSUME
	.endr
	RETURN
