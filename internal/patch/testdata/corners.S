// Hand-written shapes that a window could break. The program exits with the line of the first
// failed check modulo 256, or 0. It reads the test loader's slots, so it runs only when patched.
#define LAST_ADDRESS %gs:48
#define REQUIRE(cc) j##cc 99f; mov $__LINE__, %edi; jmp fail; 99:
#define ADDRESSED(...) __VA_ARGS__; cmp LAST_ADDRESS, %rsi; REQUIRE(e)
#define FUNCTION(name) name: .cfi_startproc
#define END .cfi_endproc

    .bss
word:   .zero 64
    .section .tbss, "awT", @nobits
local:  .zero 8

    .text
    .globl main
FUNCTION(main)
    push %r12; push %r13; push %rbp
    call addresses
    call flags
    call red_zone
    call lock_skip
    call timestamps
    call strides
    call crowded
    lea word(%rip), %rdi
    movl $7, (%rdi)
    call tiny
    cmp $7, %eax; REQUIRE(e)
    call split
    pop %rbp; pop %r13; pop %r12
    xor %eax, %eax
    ret
fail:
    mov $231, %eax // exit_group
    syscall
    hlt
END

FUNCTION(addresses)
    lea word(%rip), %rsi
    ADDRESSED(movl $5, word(%rip))
    ADDRESSED(lock addl $0x10000, word(%rip))
    cmpl $0x10005, (%rsi); REQUIRE(e)
    mov %rsi, %rax; mov $3, %ecx
    ADDRESSED(incl -12(%rax,%rcx,4))
    mov %rsi, %rcx; mov $2, %eax
    ADDRESSED(incl -16(%rcx,%rax,8))
    mov %rsi, %r12; mov %rsi, %r13; mov %rsi, %rbp
    ADDRESSED(incl (%r12))
    ADDRESSED(incl (%r13))
    ADDRESSED(incl (%rbp))
    ADDRESSED(incl (,%r12,1))
    ADDRESSED(movups (%r13), %xmm9)
    lea -8(%rsp), %rsi
    ADDRESSED(incl -8(%rsp))
    mov %fs:0, %rsi; lea local@tpoff(%rsi), %rsi
    ADDRESSED(incl %fs:local@tpoff)
    mov $local@tpoff, %rcx
    ADDRESSED(incl %fs:(%rcx))
    cmpl $2, (%rsi); REQUIRE(e)
    ret
END

FUNCTION(flags)
    lea word(%rip), %rsi
    movq $1, (%rsi)
    mov $10, %eax; mov $20, %ecx
    stc; adc (%rsi), %eax
    cmp $12, %eax; REQUIRE(e)
    mov $0x7fffffff, %edx; inc %edx
    mov (%rsi), %edx; REQUIRE(o)
    mov $1, %eax; lock cmpxchg %ecx, (%rsi); REQUIRE(z)
    lock cmpxchg %ecx, (%rsi); REQUIRE(nz)
    cmp %eax, %ecx; REQUIRE(e)
    mov $9, %ecx; xchg %ecx, (%rsi)
    cmp $20, %ecx; REQUIRE(e)
    mov $3, %ecx; xor %eax, %eax
1:  add (%rsi), %eax
    loop 1b
    cmp $27, %eax; REQUIRE(e)
    ret
END

FUNCTION(red_zone)
    mov $-16, %rcx
1:  mov %rcx, (%rsp,%rcx,8)
    inc %rcx; jnz 1b
    mov $-16, %rcx
2:  cmp %rcx, (%rsp,%rcx,8); REQUIRE(e)
    inc %rcx; jnz 2b
    ret
END

// The branch over the prefix is displaced the first time, and left in place the second.
FUNCTION(lock_skip)
    lea word(%rip), %rsi
    movl $0, (%rsi)
    xor %eax, %eax; jmp 1f
1:  je 2f
    lock
2:  incl (%rsi)
    call nothing
    xor %eax, %eax
    je 3f
    lock
3:  addl $1000, (%rsi)
    cmpl $1001, (%rsi); REQUIRE(e)
nothing:
    ret
END

FUNCTION(timestamps)
    mov $77, %ecx
    stc; rdtsc; REQUIRE(c)
    add %edx, %eax; add %ecx, %eax
    cmp $1234 + 5678 + 77, %eax; REQUIRE(e)
    stc; rdtscp; REQUIRE(c)
    add %edx, %eax; add %ecx, %eax
    cmp $1234 + 5678, %eax; REQUIRE(e)
    ret
END

// A jump into an unrolled loop, with no table to say where.
FUNCTION(strides)
    lea word(%rip), %rsi
    movl $0, (%rsi)
    lea 1f(%rip), %rax
    add $6, %rax
    jmp *%rax
1:  .rept 8
    incl (%rsi)
    .endr
    cmpl $5, (%rsi); REQUIRE(e)
    ret
END

// Short sites between calls, in a function with no padding: slots must displace other code.
FUNCTION(crowded)
    lea word(%rip), %rsi
    movl $0, (%rsi)
    .rept 4
    call nothing
    incl (%rsi)
    .endr
    call nothing
    movabs $1 << 40, %rax; movabs $2 << 40, %rdx; add %rdx, %rax; shr $40, %rax; add $0x1000, %rax
    add (%rsi), %eax
    cmp $0x1007, %eax; REQUIRE(e)
    ret
END

// No room and no slot.
FUNCTION(tiny)
    mov (%rdi), %eax
    ret
END

// A branch into the middle of a site, from afar.
FUNCTION(split)
    movl $0, (%rdi)
    mov $2, %ecx
    lock
1:  addl $1000, (%rdi)
    dec %ecx; jnz 1b
    cmpl $2000, (%rdi); REQUIRE(e)
    ret
END

    .section .note.GNU-stack, "", @progbits
