/* Implicit inputs: as a named function returns, followers take rax from the leader, in two records. */

EXPORT LeaderResult
	BEGIN_LEAVE
	RESERVE
	.irp half, Block_RAX, Block_RAX+4
	mov B(Site), %eax
	shl $SiteShift, %rax
	mov %gs:\half, %edx
	or %rdx, %rax
	APPEND
	.endr
	PUBLISH
	CHECK_SLEEPERS wake_followers, 2*RecordSize
	RETURN

EXPORT FollowerResult
	BEGIN_LEAVE
	.irp half, Block_RAX, Block_RAX+4
	EXPECT
	mov %edx, %gs:\half
	CONSUME
	.endr
	RETURN
