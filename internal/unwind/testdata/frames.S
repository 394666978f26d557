/* Functions whose unwind rules the tests know. Each label marks a place to unwind from. */
	.text
	.globl main
main:
	.cfi_startproc
	.cfi_undefined rip
	call pushes
in_main:
	hlt
	.cfi_endproc

pushes:
	.cfi_startproc
	push %rbx
	.cfi_adjust_cfa_offset 8
	.cfi_offset rbx, -16
	.cfi_remember_state
	pop %rbx
	.cfi_adjust_cfa_offset -8
	.cfi_restore rbx
popped:
	ret
	.cfi_restore_state
recalled:
	ret
	.cfi_endproc

	.cfi_startproc
	/* The frame's address is stored at rbp - 8, as in a function that realigns the stack. */
	.cfi_escape 0x0f, 3, 0x76, 0x78, 0x06
realigned:
	nop
	.cfi_endproc

	.cfi_startproc
	.cfi_def_cfa_offset 0
	.cfi_register rip, rdi
in_register:
	nop
	.cfi_endproc

no_table:
	nop

	.section .note.GNU-stack, "", @progbits
