/*
 * The total-order and partial-order agents. All leader threads log their ops in the process's
 * common ring, under one lock. A follower thread finds its next entry there, and waits until the
 * entry that it depends on has been replayed. The two agents differ only in which entry that is.
 *
 * The thread's own ring still carries sites, signals and timestamps. No process's ring can order
 * the words that it shares with others, so those keep the shared wall of clocks.
 */

/* The follower's Replay, given L(Clocks) in rcx. */
#define REPLAY(field) %SEG:2 * WallSize + Replay_##field(%rcx)

.macro COMMON_HEAD
	mov L(Common), %rax
	mov Header_Head(%rax), %rax
.endm

wait_for_common_room:
	WAIT_FOR_ROOM COMMON_HEAD, Block_CommonLimit, Links_CommonCursor, Links_LastCommonCursor, CommonRoom

/* Takes the common ring's lock, and starts the op's own record. The word moves from rdx to Block.Word. */
.macro LOCK_COMMON
.Lagain\@:
	COMMON_HEAD
	cmp B(CommonLimit), %rax
	jb .Lroom\@
	WAIT_THEN wait_for_common_room, .Lagain\@
.Lroom\@:
	mov %rdx, B(Word)
	xor %ecx, %ecx
	TAKE_CLOCK
	APPEND plain
.endm

/* Appends rax to the common ring. */
.macro APPEND_COMMON
	mov L(Common), %rcx
	mov Header_Head(%rcx), %edx
	and $RingSize - RecordSize, %edx
	mov %rax, HeaderSize(%rcx, %rdx)
	addq $RecordSize, Header_Head(%rcx)
.endm

/* Appends an entry: the thread below, and eax above. */
.macro APPEND_ENTRY
	shl $32, %rax
	mov THREAD, %edx
	or %rdx, %rax
	APPEND_COMMON
.endm

/* Shows the op's own record last, so that a follower that has it will find the entry too. */
.macro RETURN_LOGGED
	mov B(Position), %rdx
	PUBLISH plain
	RETURN
.endm

EXPORT CommonLeaderEnter
	BEGIN_ENTER
	RESERVE
	IF_SHARED plain_shared_word
	LOCK_COMMON
	mov B(Word), %rdx
	HASH %eax, KeyBits
	APPEND_ENTRY
	RETURN_LOGGED

/* A leader with no followers logs each access in full, for the monitor: its site, then its address. */
EXPORT ObserverEnter
	BEGIN_ENTER
	RESERVE
	LOCK_COMMON
	mov B(Site), %eax
	APPEND_ENTRY
	mov B(Word), %rax
	APPEND_COMMON
	RETURN_LOGGED

/*
 * Opens a follower's op, and looks ahead for the thread's next entry. Leaves its position in rax,
 * the entry in rdx, the ring in rsi, and the position of the oldest entry to replay in Block.Word.
 */
.macro FIND_ENTRY
	BEGIN_ENTER
	EXPECT plain
	bt $ClockShift + WallBits, %rdx
	jc await_clock
	movq $0, B(Clock)
	mov %rsi, B(RSI)
	mov L(Common), %rsi
.Lagain\@:
	mov L(Clocks), %rcx
	mov REPLAY(Oldest), %rax
	mov %rax, B(Word)
	cmp B(Searched), %rax
	cmovb B(Searched), %rax
.Lnext\@:
	mov %rax, %rdx
	sub B(Word), %rdx
	cmp $RingSize, %rdx
	jae no_entry
	mov %eax, %edx
	and $RingSize - RecordSize, %edx
	mov HeaderSize(%rsi, %rdx), %rdx
	add $RecordSize, %rax
	cmp THREAD, %edx
	jne .Lnext\@
	/* If the others have gone past this place, the leader has filled it anew. */
	cmp REPLAY(Oldest), %rax
	jbe .Lagain\@
	mov %rax, B(Searched)
	sub $RecordSize, %rax
.endm

no_entry:
	mov B(RSI), %rsi
	jmp no_record

/* Every op depends on the one before it. */
EXPORT TotalFollowerEnter
	FIND_ENTRY
	sub $RecordSize, %rax
	jmp await_entry

/* An op depends on the latest one before it that has the same word. */
EXPORT PartialFollowerEnter
	FIND_ENTRY
	shr $32, %rdx
1:	cmp B(Word), %rax
	jbe 2f
	sub $RecordSize, %rax
	mov %eax, %ecx
	and $RingSize - RecordSize, %ecx
	cmp HeaderSize + 4(%rsi, %rcx), %edx
	jne 1b
	jmp await_entry
2:	mov B(RSI), %rsi
	RETURN

/* For the entry at position rax: its mark's offset in rcx, and in edx that mark's value until it is replayed. */
.macro MARK
	mov %eax, %ecx
	and $RingSize - RecordSize, %ecx
	shr $1, %ecx
	add L(Clocks), %rcx
	add $2 * WallSize + Replay_Marks, %rcx
	mov %rax, %rdx
	shr $RingBits, %rdx
	add %edx, %edx
.endm

/* Returns to the program once the entry at position rax has been replayed. */
await_entry:
	mov B(RSI), %rsi
	mov %rax, B(Word)
	movl $SPINS, B(Tag)
1:	mov B(Word), %rax
	MARK
	mov %SEG:(%rcx), %eax
	xor %eax, %edx
	shr $1, %edx
	jz 2f
	RETURN
2:	pause
	decl B(Tag)
	jg 1b
	mov %eax, %edx
	or $1, %edx
	lock cmpxchg %edx, %SEG:(%rcx)
	jne 1b
	mov $FUTEX_WAIT | FUTEX_PRIVATE, %eax
	FUTEX
	jmp 1b

EXPORT CommonFollowerLeave
	BEGIN_LEAVE
	cmpq $0, B(Clock)
	jne tick_clock
	mov B(Searched), %rax
	sub $RecordSize, %rax
	MARK
	add $2, %edx
	xchg %edx, %SEG:(%rcx)
	test $1, %dl
	jz 1f
	mov $FUTEX_WAKE | FUTEX_PRIVATE, %eax
	mov $EVERYONE, %edx
	FUTEX
	/* Whichever thread replays the oldest entry frees all that were replayed ahead of it. */
1:	mov L(Clocks), %rcx
	mov REPLAY(Oldest), %rax
	MARK
	xor %SEG:(%rcx), %edx
	shr $1, %edx
	jz consume
	lea RecordSize(%rax), %rdx
	mov L(Clocks), %rcx
	lock cmpxchg %rdx, REPLAY(Oldest)
	jne 1b
	test $LapSize - 1, %edx
	jnz 1b
	/* Threads may report their laps out of turn, so each adds its own. */
	mov L(CommonCursor), %rcx
	add $Cursor_Lap, %rcx
	lock addq $LapSize, %SEG:(%rcx)
	mov $FUTEX_WAKE, %eax
	mov $EVERYONE, %edx
	FUTEX
	jmp 1b
