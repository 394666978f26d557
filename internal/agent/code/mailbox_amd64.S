/*
 * Calls for the monitor. Stopping for it costs far more than most calls, so a thread posts the
 * call in its mailbox if it may, and waits there for the answer.
 */

/* Between two yields a thread looks at its mailbox this often, and it sleeps after this many. */
#define POLLS 4
#define YIELDS 48

post_call:
	movl $0, B(Signalled)
	mov L(Mailbox), %r8
	mov B(RAX), %rdx
	lea index(%rip), %rcx
	movzbl Index_Posters(%rcx, %rdx), %eax
	test %al, %gs:Mailbox_Open(%r8)
	jz stop_for_call
	cmpl $0, B(Attention)
	jne stop_for_call
	mov %edx, %gs:Mailbox_Number(%r8)
	.irp n, 0, 1, 2, 3, 4, 5
	mov ARG(\n), %rax
	mov %rax, %gs:Mailbox_Args + 8 * \n(%r8)
	.endr
	mov $MailPosted, %eax
	xchg %eax, %gs:Mailbox_State(%r8)
	mov $YIELDS, %r9d
1:	mov $POLLS, %r10d
2:	mov %gs:Mailbox_State(%r8), %edx
	cmp $MailAnswered, %edx
	je answered
	ja stop_for_call
	/* The monitor looks once more after it closes a mailbox. Whoever changes the state first has the call. */
	cmpb $0, %gs:Mailbox_Open(%r8)
	jne 3f
	mov $MailPosted, %eax
	mov $MailEmpty, %ecx
	lock cmpxchg %ecx, %gs:Mailbox_State(%r8)
	je stop_for_call
3:	cmpb $0, %gs:Mailbox_Brisk(%r8)
	je 4f
	pause
	dec %r10d
	jnz 2b
	dec %r9d
	js 4f
	/* The monitor or another replica may need this very core. */
	SAVE_CALL_REGISTERS
	THROUGH_GATE SYS_sched_yield
	jmp 1b
4:	lock orl $1, %gs:Mailbox_Asleep(%r8)
	lea Mailbox_State(%r8), %rcx
	mov $FUTEX_WAIT, %eax
	FUTEX
	movl $0, %gs:Mailbox_Asleep(%r8)
	jmp 1b

answered:
	mov %gs:Mailbox_Result(%r8), %rax
	mov %rax, B(Result)
	COMPLETE_CALL
stop_for_call:
	LEAVE_CALL
