/*
 * Calls for the monitor. Stopping for it costs far more than most calls, so a thread posts the
 * call in its mailbox if it may, and waits there for the answer.
 */

/* Between two yields a thread looks at its mailbox this often, and it sleeps after this many. */
#define POLLS 64
#define YIELDS 4
/* A look counts for less while its call is being served. */
#define SERVED_SHIFT 6

.macro INLINE register
	lea Mailbox_Inline(%r8), \register
	add L(Base), \register
.endm

post_call:
	movl $0, B(Signalled)
	mov L(Mailbox), %r8
	mov B(RAX), %rdx
	lea index(%rip), %rcx
	movzbl Index_Posters(%rcx, %rdx), %eax
	test %al, %gs:Mailbox_Open(%r8)
	jz StopForCall
	cmpl $0, B(Attention)
	jne StopForCall
	mov %edx, %gs:Mailbox_Number(%r8)
	.irp n, 0, 1, 2, 3, 4, 5
	mov ARG(\n), %rax
	mov %rax, %gs:Mailbox_Args + 8 * \n(%r8)
	.endr
	/* The monitor has a thread that faults here stop for its call. */
	.globl LoadInline, InlineLoaded
LoadInline:
	xor %r10d, %r10d
	movzbl Index_Inlines(%rcx, %rdx), %eax
	mov ARG(1), %rsi
	mov ARG(2), %edx
	test %edx, %edx
	jz InlineLoaded
	cmp $InlineSent, %eax
	jb InlineLoaded
	ja 1f
	cmp $InlineSize, %edx
	ja InlineLoaded
	mov %edx, %r10d
	INLINE %rdi
	COPY
	jmp InlineLoaded
1:	mov $InlineSize, %r10d
	cmp %r10d, %edx
	cmovb %edx, %r10d
	/* Once the call has been made, it is too late to find that the buffer cannot be written. */
	lock orb $0, (%rsi)
	lock orb $0, -1(%rsi, %r10)
InlineLoaded:
	xor %edi, %edi
	mov %r10, %gs:Mailbox_Carried(%r8)
	mov $MailPosted, %eax
	xchg %eax, %gs:Mailbox_State(%r8)
	mov $YIELDS, %r9d
1:	mov $POLLS << SERVED_SHIFT, %r10d
2:	mov %gs:Mailbox_State(%r8), %edx
	cmp $MailAnswered, %edx
	je answered
	ja StopForCall
	/* The monitor looks once more after it closes a mailbox. Whoever changes the state first has the call. */
	cmpb $0, %gs:Mailbox_Open(%r8)
	jne 3f
	mov $MailPosted, %eax
	mov $MailEmpty, %ecx
	lock cmpxchg %ecx, %gs:Mailbox_State(%r8)
	je StopForCall
3:	cmpb $0, %gs:Mailbox_Spin(%r8)
	je 4f
	pause
	cmp $MailClaimed, %edx
	je 5f
	ja 6f
	sub $(1 << SERVED_SHIFT) - 1, %r10d
6:	dec %r10d
	jg 2b
5:	dec %r9d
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
	mov %gs:Mailbox_Carried(%r8), %r10
	INLINE %rsi
	mov ARG(1), %rdi
	COPY
	mov %gs:Mailbox_Result(%r8), %rax
	mov %rax, B(Result)
	COMPLETE_CALL
	.globl StopForCall
StopForCall:
	LEAVE_CALL
