/*
 * The wall of clocks. The leader takes the clock that a word hashes to, logs its time, does the
 * op and ticks. A follower waits for that time on its own clock, does the op and ticks.
 */

/* Goes to `label` if the word at rdx is in the zone of shared memory. Uses rax. */
.macro IF_SHARED label
	mov %rdx, %rax
	sub L(SharedBase), %rax
	shr $SharedBits, %rax
	jz \label
.endm

/* Hashes the address in rdx: by its cache line, so that accesses of any width to a word meet. */
.macro HASH into, bits
	shr $6, %rdx
	imul $HashFactor, %edx, \into
	shr $32 - \bits, \into
.endm

/* Takes clock number ecx, and leaves the op's record in rax. */
.macro TAKE_CLOCK
	mov B(Site), %eax
	shl $ClockBits, %eax
	or %ecx, %eax
	shl $ClockShift, %rax
	cmp B(Tag), %rax
	je .Lrepeat\@
	movl $0, B(Repeats)
	mov %rax, B(Tag)
.Lfresh\@:
	imul $ClockSize, %ecx, %ecx
	add L(Clocks), %rcx
	mov %rcx, B(Clock)
.Ltake\@:
	mov %gs:Clock_Time(%rcx), %eax
	and $~1, %eax
	mov L(Owner), %rdx
	or %rax, %rdx
	lock cmpxchg %rdx, %gs:Clock_Time(%rcx)
	jne .Lheld\@
	.subsection 1
.Lheld\@:
	WAIT_THEN wait_for_clock, .Ltake\@
	/* A thread that spins fills the ring, while the one that it waits for may need its core. */
.Lrepeat\@:
	incl B(Repeats)
	testl $REPEATS - 1, B(Repeats)
	jnz .Lfresh\@
	mov %ecx, %edx
	SAVE_CALL_REGISTERS
	THROUGH_GATE SYS_sched_yield
	mov %edx, %ecx
	jmp .Lfresh\@
	.subsection 0
	lea 2(%rax), %edx
	mov %rdx, B(Next)
	or B(Tag), %rax
.endm

/* Leader: waits until the clock at rcx may be free. Keeps rcx. */
wait_for_clock:
	mov $SPINS, %eax
1:	pause
	mov %gs:Clock_Time(%rcx), %edx
	test $1, %dl
	jz 2f
	dec %eax
	jnz 1b
	lock orl $1, %gs:Clock_Waiters(%rcx)
	CLOCK_COMMAND FUTEX_WAIT
	FUTEX clock_timeout
	mov B(Clock), %rcx
2:	jmp *B(Retry)

.macro LEADER_ENTER via
	BEGIN_ENTER
	/*
	 * Reserve ring space before taking the clock: a leader that waited for room while holding
	 * it would block the very thread that its follower is waiting for.
	 */
	RESERVE
	/* The word and its clock may both miss the cache, and need not do so in turn. */
	prefetcht0 (%rdx)
	IF_SHARED \via\()_shared_word
	HASH %ecx, WallBits
1:	TAKE_CLOCK
	/* Log before the op, so that followers reach it too if it faults. */
	APPEND \via
	PUBLISH \via
	RETURN
	/* Processes may map a shared page at different addresses, so only its offset picks the clock. */
\via\()_shared_word:
	mov %edx, %ecx
	shr $6, %ecx
	and $63, %ecx
	or $1 << WallBits, %ecx
	jmp 1b
.endm

EXPORT LeaderEnter
	LEADER_ENTER hidden

EXPORT PlainLeaderEnter
	LEADER_ENTER plain

EXPORT LeaderLeave
	BEGIN_LEAVE
	mov B(Clock), %rcx
	mov B(Next), %rax
	mov %rax, %gs:Clock_Time(%rcx)
	cmpl $0, %gs:Clock_Waiters(%rcx)
	jne 2f
1:	mov B(Position), %rdx
	CHECK_SLEEPERS wake_followers
	RETURN
2:	movl $0, %gs:Clock_Waiters(%rcx)
	CLOCK_COMMAND FUTEX_WAKE
	mov $EVERYONE, %edx
	FUTEX
	jmp 1b

EXPORT PlainFollowerEnter
	BEGIN_ENTER
	prefetcht0 (%rdx)
	EXPECT plain
	jmp await_clock

EXPORT FollowerEnter
	BEGIN_ENTER
	prefetcht0 (%rdx)
	EXPECT
await_clock:
	mov %rdx, %rcx
	shr $ClockShift, %rcx
	and $(1 << ClockBits) - 1, %ecx
	imul $ClockSize, %ecx, %ecx
	add L(Clocks), %rcx
	mov %rcx, B(Clock)
	mov %edx, B(Next)
	cmp %edx, %gs:Clock_Time(%rcx)
	jne too_early
my_turn:
	RETURN

/* For the time in edx and the clock at rcx: leaves the number of its bucket in eax. */
.macro BUCKET
	mov %edx, %eax
	shr $1, %eax
	and $Buckets - 1, %eax
.endm

#define SLEEPERS %gs:Clock_Sleepers(%rcx, %rax, 4)

/* After BUCKET: puts its futex bit in Block.Tag, and makes edx into what one sleeper adds to it. */
.macro SLEEPER
	movl $0, B(Tag)
	bts %eax, B(Tag)
	shr $BucketBits + 1, %edx
	shl $16, %edx
	inc %edx
.endm

too_early:
	mov $SPINS, %eax
1:	pause
	cmp %edx, %gs:Clock_Time(%rcx)
	je my_turn
	dec %eax
	jnz 1b
	BUCKET
	SLEEPER
	lock add %edx, SLEEPERS
2:	mov B(Clock), %rcx
	mov %gs:Clock_Time(%rcx), %edx
	cmp B(Next), %edx
	je 3f
	CLOCK_COMMAND FUTEX_WAIT_BITSET
	FUTEX none, B(Tag)
	jmp 2b
3:	BUCKET
	SLEEPER
	lock sub %edx, SLEEPERS
	jmp my_turn

EXPORT FollowerLeave
	BEGIN_LEAVE
tick_clock:
	mov B(Clock), %rcx
	mov B(Next), %edx
	add $2, %edx
	mov %edx, %eax
	xchg %eax, %gs:Clock_Time(%rcx)
	BUCKET
	cmpl $0, SLEEPERS
	jne 2f
consume:
	CONSUME
	RETURN
	/* Wake only the threads whose turn may have come. */
2:	SLEEPER
	mov SLEEPERS, %eax
	cmp $1, %ax
	ja 3f
	cmp %edx, %eax
	jne consume
3:	CLOCK_COMMAND FUTEX_WAKE_BITSET
	mov $EVERYONE, %edx
	FUTEX none, B(Tag)
	jmp consume
