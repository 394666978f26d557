/* Implicit inputs: values that depend on addresses, and that followers take from the leader. */

/* Defines both hooks for a value whose 32-bit parts are at the given offsets in the Block. */
.macro IMPLICIT_INPUT name, parts:vararg
EXPORT Leader\name
	BEGIN_LEAVE
	RESERVE
	.irp part, \parts
	mov B(Site), %eax
	shl $SiteShift, %rax
	mov %SEG:\part, %edx
	or %rdx, %rax
	APPEND
	.endr
	PUBLISH
	CHECK_SLEEPERS wake_followers, $2*RecordSize
	RETURN

EXPORT Follower\name
	BEGIN_LEAVE
	.irp part, \parts
	EXPECT
	mov %edx, %SEG:\part
	CONSUME
	.endr
	RETURN
.endm

/* What a named function returns. */
IMPLICIT_INPUT Result, Block_RAX, Block_RAX+4

/* A pointer hash that the scanner recognises. */
IMPLICIT_INPUT Hash, Block_Result
