/*
 * Calls made in process. The leader logs a call's arguments as its script says, makes it at the
 * gate, logs its results and runs on. Followers check the arguments as they replay. Before a call
 * that sends something, the leader waits until they have.
 *
 * A trampoline comes here with the address of the program's SYSCALL in rcx. Whatever cannot be
 * done here is left to the monitor, at any step. The leader decides: a follower that finds no
 * record, and the leader at a rendezvous, goes there too. So does a thread that meets a bad
 * pointer: the monitor sends it to its Abandon.
 *
 * The arguments are safe in the Block, so their registers are free: r9 is the current step, and
 * rsi and r8 are the place and the length of the program's bytes.
 */

#define ARG(n) %gs:Block_Args + 8 * n

/* The clocks that the vDSO reads without a call. */
#define VDSO_CLOCKS 0x8f3
#define CLOCK_REALTIME 0
#define CLOCK_REALTIME_COARSE 5

EXPORT IdleCall
	jmp *%rcx

.macro LOAD_ARGS
	mov ARG(0), %rdi
	mov ARG(1), %rsi
	mov ARG(2), %rdx
	mov ARG(3), %r10
	mov ARG(4), %r8
	mov ARG(5), %r9
.endm

/* Goes back to the program. The store clears Eager too. */
.macro LEAVE_CALL
	movq $0, B(InCall)
	LOAD_ARGS
	xor %r11d, %r11d
	RETURN
.endm

/* Makes Block.Result the outcome of that SYSCALL, and moves past it. */
.macro COMPLETE_CALL
	mov B(Result), %rax
	mov %rax, B(RAX)
	addq $2, B(Back)
	addq $2, B(RCX)
.endm

/* Saves the call, and leaves its script in r9. */
.macro BEGIN_CALL
	mov %rcx, B(RCX)
	BEGIN_LEAVE
	mov %rdi, ARG(0)
	mov %rsi, ARG(1)
	mov %rdx, ARG(2)
	mov %r10, ARG(3)
	mov %r8, ARG(4)
	mov %r9, ARG(5)
	movl $1, B(InCall)
	mov B(Position), %rax
	mov %rax, B(Begun)
	mov %rax, B(Shown)
	mov B(RAX), %rdx
	cmp $CallLimit, %rdx
	jae StopForCall
	lea index(%rip), %r9
	movzwl Index_Scripts(%r9, %rdx, 2), %eax
	add %rax, %r9
.Ltry\@:
	cmp Script_Number(%r9), %edx
	jne post_call
	movzbl Script_CommandArg(%r9), %eax
	mov %gs:Block_Args(, %rax, 8), %eax
	and Script_CommandMask(%r9), %eax
	cmp Script_Command(%r9), %eax
	je .Lfound\@
	movzbl Script_Steps(%r9), %eax
	lea sizeof_Script(%r9, %rax, sizeof_Step), %r9
	jmp .Ltry\@
.Lfound\@:
	mov L(Mailbox), %rcx
	movzbl Script_Kind(%r9), %eax
	test %al, %gs:Mailbox_Allowed(%rcx)
	jz post_call
	movzbl Script_Eager(%r9), %eax
	mov %eax, B(Eager)
	add $sizeof_Script - sizeof_Step, %r9
.endm

/* Goes on to the next step, with its field in rcx. */
.macro NEXT role
	add $sizeof_Step, %r9
	movzbl Step_Action(%r9), %eax
	lea \role\()Actions(%rip), %rcx
	movswq (%rcx, %rax, 2), %rax
	add %rcx, %rax
	movzbl Step_Field(%r9), %ecx
	jmp *%rax
.endm

/* Leader: lets the followers see what it has logged. Uses rax, rcx, rdx and r11. */
.macro SHOW
	mov B(Position), %rdx
	PUBLISH
	mov %rdx, %r11
	sub B(Shown), %r11
	mov %rdx, B(Shown)
	CHECK_SLEEPERS .Lwake\@, %r11
.Lshown\@:
	.subsection 1
.Lwake\@:
	WAKE_FOLLOWERS
	jmp .Lshown\@
	.subsection 0
.endm

/* Leader: makes room in the ring for the next steps. */
.macro MAKE_ROOM role
	.ifc \role,Leader
	mov B(Position), %rax
	cmp B(Limit), %rax
	jb .Lroom\@
	SHOW
	WAIT_THEN wait_for_room, .Lroom\@
.Lroom\@:
	.endif
.endm

/* The leader logs the word in r10d. A follower finds it in edx. */
.macro PASS_WORD role
	.ifc \role,Leader
	mov B(Site), %eax
	shl $SiteShift, %rax
	or %r10, %rax
	APPEND
	.else
	EXPECT
	.endif
.endm

/* Has the word in r10d compared. */
.macro COMPARE_WORD role
	PASS_WORD \role
	.ifc \role,Follower
	cmp %edx, %r10d
	jne wrong_call
	CONSUME
	.endif
.endm

/* Gives followers the leader's word at an offset in the Block. */
.macro SHARE_WORD role, offset
	.ifc \role,Leader
	mov %gs:\offset, %r10d
	PASS_WORD Leader
	.else
	PASS_WORD Follower
	mov %edx, %gs:\offset
	CONSUME
	.endif
.endm

/* Loads the step's count, or `otherwise`, into r8, and its pointer into rsi. Skips the step if that is null. */
.macro TARGET otherwise, skip
	mov \otherwise, %r8d
	movzbl Step_Count(%r9), %eax
	test %eax, %eax
	jz .Lcounted\@
	mov %gs:(%rax), %r8d
.Lcounted\@:
	mov %gs:(%rcx), %rsi
	test %rsi, %rsi
	jz \skip
.endm

/* Sizes the next chunk of the r8 bytes in r10, and points rdi at its place in the ring. */
.macro CHUNK
	mov B(Position), %edi
	mov %edi, %r10d
	or $-ChunkSize, %r10d
	neg %r10d
	cmp %r8, %r10
	cmova %r8, %r10
	sub %r10, %r8
	and $RingSize - RecordSize, %edi
	add L(Ring), %rdi
	add L(Base), %rdi
	add $HeaderSize, %rdi
.endm

/* Copies r10 bytes from rsi to rdi, and moves both on. REP is slow to start. */
.macro COPY
	mov %r10, %rcx
	cmp $128, %ecx
	ja .Lrest\@
.Lword\@:
	cmp $8, %ecx
	jb .Lrest\@
	mov (%rsi), %rax
	mov %rax, (%rdi)
	add $8, %rsi
	add $8, %rdi
	sub $8, %ecx
	jmp .Lword\@
.Lrest\@:
	jrcxz .Lcopied\@
	rep movsb
.Lcopied\@:
.endm

/* Follower: copies a chunk to the program. */
.macro STORE_CHUNK
	xchg %rsi, %rdi
	COPY
	mov %rdi, %rsi
.endm

/* Follower: compares a chunk with the program's bytes. */
.macro COMPARE_CHUNK
	xor %ecx, %ecx
.Lword\@:
	lea 8(%rcx), %edx
	cmp %r10d, %edx
	ja .Lbyte\@
	mov (%rsi, %rcx), %rax
	cmp (%rdi, %rcx), %rax
	jne wrong_call
	mov %edx, %ecx
	jmp .Lword\@
.Lbyte\@:
	cmp %r10d, %ecx
	jae .Lsame\@
	mov (%rsi, %rcx), %al
	cmp (%rdi, %rcx), %al
	jne wrong_call
	inc %ecx
	jmp .Lbyte\@
.Lsame\@:
	add %r10, %rsi
.endm

/* Passes the r8 bytes at rsi through the ring. A follower does `use` with each chunk. */
.macro STREAM role, use
.Lmore\@:
	test %r8, %r8
	jz \role\()Next
	.ifc \role,Leader
	MAKE_ROOM Leader
	CHUNK
	COPY
	.else
	AWAIT_RECORD
	CHUNK
	\use
	.endif
	xor %edi, %edi
	add $RecordSize - 1, %r10
	and $-RecordSize, %r10
	.ifc \role,Leader
	add %r10, B(Position)
	.else
	CONSUME %r10
	.endif
	jmp .Lmore\@
.endm

/* The steps that both roles take alike. */
.macro STEPS role
\role\()Actions:
	.irp action, Value, Null, Compare, Store, StoreResult, RequireZero, RequireEmpty, SkipIfSet, SkipIfNull, \
		Loop, Repeat, Meet, Invoke, Fstat, ClockGettime, Gettimeofday, Time, Mask, Signals, End
	.short \role\action - \role\()Actions
	.endr

\role\()Value:
	mov %gs:(%rcx), %r10d
	and Step_Value(%r9), %r10d
	COMPARE_WORD \role
	NEXT \role

\role\()Null:
	xor %r10d, %r10d
	cmpq $0, %gs:(%rcx)
	setne %r10b
	COMPARE_WORD \role
	NEXT \role

\role\()Compare:
	TARGET Step_Value(%r9), \role\()Next
	STREAM \role, COMPARE_CHUNK

\role\()StoreResult:
	TARGET Step_Value(%r9), \role\()Next
	cmp B(Left), %r8
	cmova B(Left), %r8
	sub %r8, B(Left)
	jmp 1f
\role\()Store:
	TARGET Step_Value(%r9), \role\()Next
	movzbl Step_Offset(%r9), %eax
	add %rax, %rsi
1:	STREAM \role, STORE_CHUNK

\role\()RequireZero:
	mov %gs:(%rcx), %eax
	test %eax, Step_Value(%r9)
	jnz \role\()Abandon
	NEXT \role

\role\()RequireEmpty:
	mov %gs:(%rcx), %rax
	cmpb $0, (%rax)
	jne \role\()Abandon
	NEXT \role

\role\()SkipIfSet:
	mov %gs:(%rcx), %eax
	test %eax, Step_Value(%r9)
	jz \role\()Next
	jmp 1f
\role\()SkipIfNull:
	cmpq $0, %gs:(%rcx)
	jne \role\()Next
1:	add $sizeof_Step, %r9
\role\()Next:
	NEXT \role

\role\()Loop:
	TARGET $1, 2f
	cmp $MaxRounds, %r8
	ja \role\()Abandon
	mov %r8, B(Rounds)
	mov %rsi, B(Address)
	test %r8, %r8
	jnz 3f
2:	movzbl Step_Offset(%r9), %eax
	lea (%r9, %rax, sizeof_Step), %r9
	jmp \role\()Next
\role\()Repeat:
	decq B(Rounds)
	jz \role\()Next
	mov Step_Value(%r9), %eax
	add %rax, B(Address)
	movzbl Step_Offset(%r9), %eax
	neg %rax
	lea (%r9, %rax, sizeof_Step), %r9
	MAKE_ROOM \role
3:	mov B(Address), %rsi
	mov Step_Value(%r9), %ecx
4:	mov -8(%rsi, %rcx), %rax
	mov %rax, %gs:Block_Structure - 8(%rcx)
	sub $8, %ecx
	jnz 4b
	NEXT \role

\role\()Outcome:
	SHARE_WORD \role, Block_Result
	SHARE_WORD \role, Block_Result + 4
	mov B(Result), %rax
	mov %rax, B(Left)
	cmp $-4096, %rax
	ja \role\()End
	NEXT \role
.endm

/* Returns from a call that has been made. */
.macro END_CALL
	COMPLETE_CALL
	cmpl $0, B(Signalled)
	jne signal_after_call
	LEAVE_CALL
.endm

/* Leader: shows the call's records, and counts them. */
.macro ACCOUNT
	SHOW
	mov B(Position), %rdx
	sub B(Begun), %rdx
	mov L(Ring), %rcx
	add %rdx, %gs:Header_CallBytes(%rcx)
.endm

EXPORT LeaderCall
	BEGIN_CALL
	cmpl $0, B(Attention)
	jne StopForCall
	MAKE_ROOM Leader
	NEXT Leader

	STEPS Leader

.macro CAUGHT_UP label
	mov %gs:Cursor_Tail(%r8), %rdx
	cmp B(Position), %rdx
	je \label
.endm

LeaderMeet:
	xor %r10d, %r10d
	PASS_WORD Leader
	mov %rdx, B(Shown)
	mov L(Ring), %rcx
	xchg %rdx, %gs:Header_Head(%rcx)
	mov L(Cursor), %r8
	/* Even a follower that only naps must be woken. */
1:	cmpl $0, %gs:Cursor_Asleep(%r8)
	je 2f
	WAKE_FOLLOWERS
2:	SPIN_EAGERLY CAUGHT_UP 5f
3:	mov L(Ring), %rcx
	lock orl $1, %gs:Header_Waiting(%rcx)
	CAUGHT_UP 4f
	lea Cursor_Tail(%r8), %rcx
	mov $FUTEX_WAIT, %eax
	FUTEX ring_timeout
	jmp 3b
4:	movl $0, %gs:Header_Waiting(%rcx)
	jmp 6f
5:	movl $0, B(Misses)
6:	add $CursorsSize, %r8
	cmp L(LastCursor), %r8
	jle 1b
	NEXT Leader

LeaderClockGettime:
	mov ARG(0), %edx
	mov ARG(1), %rsi
	mov $VDSO_CLOCKS, %eax
	cmp $32, %edx
	jae LeaderInvoke
	bt %edx, %eax
	jnc LeaderInvoke
	test %rsi, %rsi
	jz LeaderInvoke
	cmpq $0, B(VDSO)
	je LeaderInvoke
	READ_CLOCK %edx
	mov %gs:Block_Now + 8, %rdx
store_time:
	mov B(Now), %rax
	mov %rax, (%rsi)
	mov %rdx, 8(%rsi)
	movq $0, B(Result)
	jmp LeaderOutcome

LeaderGettimeofday:
	mov ARG(0), %rsi
	test %rsi, %rsi
	jz LeaderInvoke
	cmpq $0, ARG(1)
	jne LeaderInvoke
	cmpq $0, B(VDSO)
	je LeaderInvoke
	READ_CLOCK $CLOCK_REALTIME
	mov %gs:Block_Now + 8, %eax
	xor %edx, %edx
	mov $1000, %ecx
	div %ecx
	mov %eax, %edx
	jmp store_time

LeaderTime:
	cmpq $0, B(VDSO)
	je LeaderInvoke
	READ_CLOCK $CLOCK_REALTIME_COARSE
	mov B(Now), %rax
	mov %rax, B(Result)
	mov ARG(0), %rsi
	test %rsi, %rsi
	jz LeaderOutcome
	mov %rax, (%rsi)
	jmp LeaderOutcome

.macro PREPARE_CALL
	cmpl $0, B(Attention)
	jne LeaderAbandon
	SAVE_CALL_REGISTERS
	lea .Linvoked(%rip), %rcx
	mov %rcx, B(Resume)
	LOAD_ARGS
.endm

	/* If the monitor finds the leader between here and the gate when it needs it, it has it abandon the call. */
EXPORT LeaderInvoke
	PREPARE_CALL
	mov B(RAX), %rax
	jmp Gate
LeaderFstat:
	PREPARE_CALL
	mov %rdx, %rsi
	mov $SYS_fstat, %eax
	jmp Gate
	.globl Invoked
Invoked:
.Linvoked:
	mov %rax, B(Result)
	test %rax, %rax
	jle 3f
	cmp ARG(2), %rax
	jae LeaderOutcome
	cmpl $SYS_write, B(RAX)
	je 2f
	cmpl $SYS_sendto, B(RAX)
	jne LeaderOutcome
	/* Only the monitor can tell whether the write would have been short natively. */
2:	mov %rax, B(Sent)
	jmp LeaderAbandon
	/* These come with a signal, which the monitor must deliver before the call returns. */
3:	cmp $-EINTR, %rax
	je LeaderAbandon
	cmp $-EPIPE, %rax
	je LeaderAbandon
	cmp $-EFBIG, %rax
	jne LeaderOutcome
	.globl LeaderAbandon
LeaderAbandon:
	ACCOUNT
	jmp post_call

LeaderMask:
	cmpq $0, ARG(1)
	je LeaderNext
	mov L(Mailbox), %rcx
	mov B(Structure), %rax
	/* SIG_BLOCK, SIG_UNBLOCK or SIG_SETMASK. */
	cmpl $1, ARG(0)
	ja 1f
	mov %rax, %rdx
	not %rdx
	and %gs:Mailbox_Mask(%rcx), %rdx
	cmpl $0, ARG(0)
	lea (%rax, %rdx), %rax
	cmovne %rdx, %rax
1:	mov %rax, %gs:Mailbox_Mask(%rcx)
	NEXT Leader

LeaderSignals:
	mov B(Attention), %eax
	mov %eax, B(Signalled)
	SHARE_WORD Leader, Block_Signalled
	NEXT Leader

LeaderEnd:
	ACCOUNT
	incq %gs:Header_Calls(%rcx)
	END_CALL

EXPORT FollowerCall
	BEGIN_CALL
	NEXT Follower

	STEPS Follower

FollowerMeet:
	xor %r10d, %r10d
	COMPARE_WORD Follower
	mfence
	mov L(Ring), %rcx
	cmpl $0, %gs:Header_Waiting(%rcx)
	je FollowerNext
	mov L(Cursor), %rcx
	add $Cursor_Tail, %rcx
	mov $FUTEX_WAKE, %eax
	mov $1, %edx
	FUTEX
	NEXT Follower

	.set FollowerInvoke, FollowerOutcome
	.set FollowerFstat, FollowerOutcome
	.set FollowerClockGettime, FollowerOutcome
	.set FollowerGettimeofday, FollowerOutcome
	.set FollowerTime, FollowerOutcome
	.set FollowerMask, FollowerNext

FollowerSignals:
	SHARE_WORD Follower, Block_Signalled
	NEXT Follower

FollowerEnd:
	END_CALL

wrong_call:
	xor %edi, %edi
	TRAP TrapWrongCall

signal_after_call:
	movl $0, B(Signalled)
	movq $0, B(InCall)
	LOAD_ARGS
	TRAP TrapAfterCall

	.globl FollowerAbandon
FollowerAbandon:
	jmp post_call
