/*
 * The wall of clocks. The leader takes the clock that a word hashes to, logs its time, does the
 * op and ticks. A follower waits for that time on its own clock, does the op and ticks.
 */

/* Goes to `label` if the word at rdx is in the zone of shared memory. Uses rax. */
.macro IF_SHARED label
	mov %rdx, %rax
	sub L(SharedBase), %rax
	cmp L(SharedSize), %rax
	jb \label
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
	mov %SEG:Clock_Time(%rcx), %eax
	and $~1, %eax
	mov L(Owner), %rdx
	or %rax, %rdx
	lock cmpxchg %rdx, %SEG:Clock_Time(%rcx)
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
	mov %SEG:Clock_Time(%rcx), %edx
	test $1, %dl
	jz 2f
	dec %eax
	jnz 1b
	lock orl $1, %SEG:Clock_Waiters(%rcx)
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
	mov %rax, %SEG:Clock_Time(%rcx)
	cmpl $0, %SEG:Clock_Waiters(%rcx)
	jne 2f
1:	mov B(Position), %rdx
	CHECK_SLEEPERS wake_followers
	RETURN
2:	movl $0, %SEG:Clock_Waiters(%rcx)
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
	cmp %edx, %SEG:Clock_Time(%rcx)
	jne too_early
my_turn:
	RETURN

/*
 * Moves rcx from a clock to the futex for its time in edx. If a clock's sleepers shared a few futexes, each
 * tick would wake a share of them all. So its times take turns on those of its whole wall. Uses rax and rdx.
 */
.macro TO_WAKEUP
	imul $ClockSize / (2 * WakeupsInLine), %edx, %eax
	and $WallSize - ClockSize, %eax
	sub L(Clocks), %rcx
	xor %rax, %rcx
	add L(Clocks), %rcx
	and $2 * (WakeupsInLine - 1), %edx
	lea Clock_Wakeups(%rcx, %rdx, 2), %rcx
.endm

too_early:
	mov $SPINS, %eax
1:	pause
	cmp %edx, %SEG:Clock_Time(%rcx)
	je my_turn
	dec %eax
	jnz 1b
	lock incl %SEG:Clock_Waiters(%rcx)
2:	mov B(Clock), %rcx
	mov B(Next), %edx
	cmp %edx, %SEG:Clock_Time(%rcx)
	je 3f
	TO_WAKEUP
	mov %SEG:(%rcx), %eax
	mov %eax, %edx
	or $1, %edx
	lock cmpxchg %edx, %SEG:(%rcx)
	jne 2b
	/* Either the thread that ticks sees that bit, or this one sees the tick. */
	mov B(Clock), %rax
	mov %SEG:Clock_Time(%rax), %eax
	cmp B(Next), %eax
	je 2b
	CLOCK_COMMAND FUTEX_WAIT
	FUTEX
	jmp 2b
3:	lock decl %SEG:Clock_Waiters(%rcx)
	jmp my_turn

EXPORT FollowerLeave
	BEGIN_LEAVE
tick_clock:
	mov B(Clock), %rcx
	mov B(Next), %edx
	add $2, %edx
	mov %edx, %eax
	xchg %eax, %SEG:Clock_Time(%rcx)
	cmpl $0, %SEG:Clock_Waiters(%rcx)
	jne 2f
consume:
	CONSUME
	RETURN
2:	TO_WAKEUP
	mov %SEG:(%rcx), %eax
	test $1, %al
	jz consume
	lea 1(%rax), %edx
	/* Whoever has changed it meanwhile wakes its sleepers. */
	lock cmpxchg %edx, %SEG:(%rcx)
	jne consume
	CLOCK_COMMAND FUTEX_WAKE
	mov $EVERYONE, %edx
	FUTEX
	jmp consume
