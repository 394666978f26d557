/* The waits and the gate, as functions for the C. routines.h describes them. */

/* Starts one. It runs with the program's stack pointer, as all of the assembly does. */
.macro ROUTINE name
	.globl \name
\name:
	mov %rsp, B(OwnRSP)
	mov B(RSP), %rsp
.endm

.macro END_ROUTINE
	mov B(OwnRSP), %rsp
	ret
.endm

ROUTINE await_room
	WAIT_THEN wait_for_room, end_routine

ROUTINE await_records
	WAIT_THEN wait_for_record, end_routine

ROUTINE report_lap
	mov L(Cursor), %rcx
	WAIT_THEN finish_lap, end_routine

ROUTINE futex
	mov %rdi, %rcx
	mov %esi, %eax
	FUTEX
	END_ROUTINE

ROUTINE futex_wait_for_ring
	mov %rdi, %rcx
	mov %esi, %edx
	mov $FUTEX_WAIT, %eax
	FUTEX ring_timeout
	END_ROUTINE

ROUTINE call_for_memory
	SAVE_CALL_REGISTERS
	mov %r8, %rax
	mov %rcx, %r10
	mov $-1, %r8
	xor %r9d, %r9d
	lea end_routine(%rip), %rcx
	mov %rcx, B(Resume)
	TO_GATE

ROUTINE yield
	THROUGH_GATE SYS_sched_yield
end_routine:
	END_ROUTINE
