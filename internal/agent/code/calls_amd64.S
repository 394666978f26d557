/*
 * Calls that touch nothing outside. The leader makes one at the gate and logs its arguments and
 * results, as its script says, and runs on. Followers check the arguments as they replay.
 *
 * A trampoline comes here with the address of the program's SYSCALL in rcx. Whatever cannot be
 * done here goes back to that instruction, and so to the monitor. The leader decides: a follower
 * that finds no record, and the leader at a rendezvous, goes there too.
 */

EXPORT IdleCall
	jmp *%rcx

/* Saves the call, and leaves its first step in Block.Step. */
.macro BEGIN_CALL
	mov %rcx, B(RCX)
	BEGIN_LEAVE
	mov %rdi, B(Args)
	mov %rsi, %gs:Block_Args + 8
	mov %rdx, %gs:Block_Args + 16
	mov %r10, %gs:Block_Args + 24
	mov %r8, %gs:Block_Args + 32
	mov %r9, %gs:Block_Args + 40
	lea scripts(%rip), %rcx
.Ltry\@:
	mov Script_Number(%rcx), %eax
	cmp B(RAX), %eax
	jb .Lskip\@
	ja call_slowly
	movzbl Script_CommandArg(%rcx), %eax
	mov %gs:Block_Args(, %rax, 8), %eax
	and Script_CommandMask(%rcx), %eax
	cmp Script_Command(%rcx), %eax
	jne .Lskip\@
	cmpb $0, Script_Steps(%rcx)
	je call_slowly
	add $sizeof_Script, %rcx
	mov %rcx, B(Step)
	jmp .Lfound\@
.Lskip\@:
	movzbl Script_Steps(%rcx), %eax
	test %eax, %eax
	jz call_slowly
	lea sizeof_Script(%rcx, %rax, sizeof_Step), %rcx
	jmp .Ltry\@
.Lfound\@:
.endm

/* Loads this replica's word for the step at rcx into eax. Uses r11, as SYSCALL does. */
.macro STEP_WORD
	movzbl Step_Field(%rcx), %eax
	cmpb $StepValue, Step_Action(%rcx)
	je .Lfield\@
	cmpb $StepResult, Step_Action(%rcx)
	jne .Lpointer\@
.Lfield\@:
	mov %gs:(%rax), %eax
	jmp .Ldone\@
.Lpointer\@:
	mov %gs:(%rax), %rax
	test %rax, %rax
	jz .Ldone\@
	cmpb $StepNull, Step_Action(%rcx)
	jne .Ltarget\@
	mov $1, %eax
	jmp .Ldone\@
.Ltarget\@:
	movzbl Step_Offset(%rcx), %r11d
	mov (%rax, %r11), %eax
.Ldone\@:
	and Step_Mask(%rcx), %eax
.endm

/* Goes to `again` unless the step just done was the last. Then returns the result to the program. */
.macro NEXT_STEP again
	mov B(Step), %rcx
	addq $sizeof_Step, B(Step)
	cmpb $0, Step_Last(%rcx)
	je \again
	movq $0, B(Step)
	mov B(Result), %rax
	mov %rax, B(RAX)
	addq $2, B(Back)
	addq $2, B(RCX)
.endm

call_slowly:
	movq $0, B(Step)
	RETURN

EXPORT LeaderCall
	BEGIN_CALL
1:	mov B(Position), %rax
	cmp B(Limit), %rax
	jb 2f
	WAIT_THEN wait_for_room, 1b
2:	cmpl $0, B(Attention)
	jne call_slowly
	SAVE_CALL_REGISTERS
	lea 3f(%rip), %rcx
	mov %rcx, B(Resume)
	mov B(RDX), %rdx
	mov B(RAX), %rax
	jmp gate
	/* A futex wait reads its timeout before all else, so after these two errors it is readable. */
3:	mov %rax, B(Result)
	cmp $-4096, %rax
	jbe 4f
	cmp $-EAGAIN, %rax
	je 4f
	cmp $-ETIMEDOUT, %rax
	jne call_slowly
4:	mov B(Position), %rax
	mov %rax, B(Tag)
5:	mov B(Step), %rcx
	STEP_WORD
	mov B(Site), %edx
	shl $SiteShift, %rdx
	or %rdx, %rax
	APPEND
	NEXT_STEP 5b
	PUBLISH
	sub B(Tag), %rdx
	add %rdx, %gs:Header_CallBytes(%rcx)
	incq %gs:Header_Calls(%rcx)
	mov B(Tag), %rdx
	add $RecordSize, %rdx
	CHECK_SLEEPERS wake_followers
	RETURN

EXPORT FollowerCall
	BEGIN_CALL
1:	EXPECT
	mov B(Step), %rcx
	cmpb $StepStore, Step_Action(%rcx)
	jae 2f
	STEP_WORD
	cmp %eax, %edx
	je 4f
	TRAP TrapWrongCall
2:	movzbl Step_Field(%rcx), %eax
	ja 3f
	mov %gs:(%rax), %rax
	test %rax, %rax
	jz 4f
	movzbl Step_Offset(%rcx), %r11d
	mov %edx, (%rax, %r11)
	jmp 4f
3:	mov %edx, %gs:(%rax)
4:	CONSUME
	NEXT_STEP 1b
	RETURN
