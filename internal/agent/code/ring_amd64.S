/* A thread's ring: one leader thread writes, and its counterpart in each follower reads. */

/* Applies `op` to the ring's base and `register`. `via` is hidden (from the segment) or plain (a pointer). */
.macro RING via, op, register
	.ifc \via,hidden
	\op L(Ring), \register
	.else
	\op L(Plain), \register
	.endif
.endm

/* Starts an instruction whose operand came from RING. */
.macro SEGMENT via
	.ifc \via,hidden
	SEG
	.endif
.endm

/* Appends the record in rax, without showing it yet. Leaves the new position in rdx. */
.macro APPEND via=hidden
	mov B(Position), %rdx
	mov %edx, %ecx
	and $RingSize - RecordSize, %ecx
	RING \via, add, %rcx
	SEGMENT \via
	mov %rax, HeaderSize(%rcx)
	/* Followers last read the lines ahead. The next locked op would wait for this core to win them back. */
	SEGMENT \via
	prefetchw HeaderSize + 512(%rcx)
	add $RecordSize, %rdx
	mov %rdx, B(Position)
.endm

.macro PUBLISH via=hidden
	RING \via, mov, %rcx
	SEGMENT \via
	mov %rdx, Header_Head(%rcx)
.endm

/* Goes to `wake` if a follower sleeps for a position in (rdx - `span`, rdx]. Uses rax and rcx. */
.macro CHECK_SLEEPERS wake, span=$RecordSize
	mov L(Cursor), %rcx
.Lnext\@:
	mov %rdx, %rax
	sub %SEG:Cursor_Want(%rcx), %rax
	cmp \span, %rax
	jb \wake
	add $CursorsSize, %rcx
	cmp L(LastCursor), %rcx
	jle .Lnext\@
.endm

/* Opens a leader's op: makes room in the ring, and takes a waiting signal. Keeps rdx. */
.macro RESERVE
.Lagain\@:
	mov B(Position), %rax
	cmp B(Limit), %rax
	jb .Lroom\@
	WAIT_THEN wait_for_room, .Lagain\@
.Lroom\@:
	cmpl $0, B(Attention)
	jne mark_signal
.endm

/* Loads the record at the position in rax into rdx. */
.macro FETCH via
	and $RingSize - RecordSize, %eax
	RING \via, add, %rax
	SEGMENT \via
	mov HeaderSize(%rax), %rdx
.endm

/* Opens a follower's op: waits for its record, loads that into rdx, and checks that it is for this site. */
.macro EXPECT via=hidden
.Lagain\@:
	mov B(Position), %rax
	cmp B(Limit), %rax
	jb .Lhave\@
	WAIT_THEN wait_for_record, .Lagain\@
.Lhave\@:
	FETCH \via
	mov %rdx, %rax
	shr $SiteShift, %rax
	cmp B(Site), %eax
	jne other_site
.endm

/* Moves a follower past one record. Uses rax, rcx and rdx. */
.macro CONSUME
	mov B(Position), %rax
	add $RecordSize, %rax
	mov %rax, B(Position)
	mov L(Cursor), %rcx
	mov %rax, %SEG:Cursor_Tail(%rcx)
	test $LapSize - 1, %eax
	jnz .Ldone\@
	WAIT_THEN finish_lap, .Ldone\@
.Ldone\@:
.endm

/*
 * Leader: raises `limit`, sleeping while the position that `head` loads into rax is `room` or
 * more ahead of any cursor from `first` to `last`. Keeps rdx.
 */
.macro WAIT_FOR_ROOM head, limit, first, last, room
	mov %rdx, B(Word)
1:	movq $-1, %SEG:\limit
	mov %SEG:Block_Links + \first, %rcx
2:	mov %SEG:Cursor_Lap(%rcx), %rdx
	\head
	sub %rdx, %rax
	/* Unsigned, so a lap that lies ahead of the leader gives no room. */
	cmp $\room, %rax
	jae 3f
	add $\room, %rdx
	cmp %SEG:\limit, %rdx
	cmova %SEG:\limit, %rdx
	mov %rdx, %SEG:\limit
	add $CursorsSize, %rcx
	cmp %SEG:Block_Links + \last, %rcx
	jle 2b
	mov L(Ring), %rcx
	movl $0, %SEG:Header_Waiting(%rcx)
	mov B(Word), %rdx
	jmp *B(Retry)
3:	mov L(Ring), %rax
	lock orl $1, %SEG:Header_Waiting(%rax)
	add $Cursor_Lap, %rcx
	mov $FUTEX_WAIT, %eax
	FUTEX ring_timeout
	jmp 1b
.endm

.macro OWN_HEAD
	mov B(Position), %rax
.endm

wait_for_room:
	WAIT_FOR_ROOM OWN_HEAD, Block_Limit, Links_Cursor, Links_LastCursor, Room

/* Follower: reports a finished lap to the leader. */
finish_lap:
	mov B(Position), %rax
	xchg %rax, %SEG:Cursor_Lap(%rcx)
	mov L(Ring), %rax
	cmpl $0, %SEG:Header_Waiting(%rax)
	je 1f
	add $Cursor_Lap, %rcx
	mov $FUTEX_WAKE, %eax
	mov $1, %edx
	FUTEX
1:	jmp *B(Retry)

/* Follower: goes to `found` if the ring has a record. Leaves Head in rdx. */
.macro POLL found
	mov L(Ring), %rcx
	mov %SEG:Header_Head(%rcx), %rdx
	mov %rdx, %rax
	and $-RecordSize, %rax
	mov %rax, B(Limit)
	cmp B(Position), %rax
	ja \found
	test $AtRendezvous, %dl
	jnz no_record
.endm

/* Follower: sleeps until Head is no longer edx. */
.macro SLEEP timeout
	mov L(Cursor), %rcx
	lock orl $1, %SEG:Cursor_Asleep(%rcx)
	mov L(Ring), %rcx
	mov $FUTEX_WAIT, %eax
	FUTEX \timeout
	mov L(Cursor), %rcx
	movl $0, %SEG:Cursor_Asleep(%rcx)
.endm

/*
 * Follower: raises Block.Limit. Polling would steal the cache lines that the leader is
 * writing, and being woken for each record would cost it a call each. So the follower first
 * naps, letting a busy leader get a batch ahead, and asks to be woken only if none came. After
 * such a wasted nap, it goes without the next few. In a call on a descriptor the leader will soon
 * wait for the follower, so that polls after all.
 */
wait_for_record:
	POLL 2f
	/* While the monitor polls, the replicas share a core, and the leader has yet to have it. */
	mov L(Mailbox), %rcx
	cmpb $0, %SEG:Mailbox_Spin(%rcx)
	je 5f
	SAVE_CALL_REGISTERS
	THROUGH_GATE SYS_sched_yield
	POLL 2f
5:	cmpl $0, B(Eager)
	je 3f
	SPIN_EAGERLY POLL 4f
	jmp 1f
4:	movl $0, B(Misses)
	jmp *B(Retry)
3:	subl $1, B(NapsToSkip)
	jns 1f
	movl $0, B(NapsToSkip)
	SLEEP nap_time
	POLL 2f
	movl $NAPS_SKIPPED, B(NapsToSkip)
1:	POLL 2f
	mov B(Position), %rax
	add $RecordSize, %rax
	mov L(Cursor), %rcx
	mov %rax, %SEG:Cursor_Want(%rcx)
	SLEEP ring_timeout
	jmp 1b
2:	jmp *B(Retry)

no_record:
	cmpl $0, B(InCall)
	jne FollowerAbandon
	TRAP TrapNoRecord

/* Leader: wakes the followers that sleep on Head. */
wake_followers:
	mov L(Ring), %rcx
	mov $FUTEX_WAKE, %eax
	mov $EVERYONE, %edx
	FUTEX
	RETURN

/* Leader: tells the followers to stop before this site too. The monitor wakes them. */
mark_signal:
	mov B(Site), %eax
	APPEND
	PUBLISH
	TRAP TrapSignal

/* Follower: the record in rdx, for the site in eax, is not this op's. */
other_site:
	cmp $SiteSignal, %eax
	jne 1f
	cmp B(Site), %edx
	jne 1f
	CONSUME
	TRAP TrapSignal
1:	TRAP TrapWrongSite
