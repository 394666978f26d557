// Each kind of input, and their opcodes where they are no instructions.
#define FUNCTION(name, ...) .globl name; .type name, @function; name: .cfi_startproc; __VA_ARGS__; ret; .cfi_endproc; .size name, .-name

	.text
FUNCTION(cpuid, cpuid)
FUNCTION(random_number, rdrand %rax)
FUNCTION(random_seed, rdseed %r9d)
FUNCTION(processor, rdpid %rax)
FUNCTION(timestamp, rdtsc)
FUNCTION(timestamp_ordered, rdtscp)
FUNCTION(atomic_exchange, xchg %eax, (%rdi))
FUNCTION(atomic_wide, lock cmpxchg16b (%rdi))
FUNCTION(none_in_immediate, mov $0xa20f, %eax)
FUNCTION(none_in_registers, xchg %eax, %ebx)
FUNCTION(none_for_scope_flag, xchg %eax, %fs:0x1c)
FUNCTION(none_through_gs, lock incl %gs:8)
	.section .note.GNU-stack, "", @progbits
