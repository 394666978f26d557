// Every label named entry_* must be found as an entry once the symbols are stripped, and none
// named plain_*. The program is never run.
#define FUNCTION(name) .p2align 4; name: .cfi_startproc
#define END .cfi_endproc
#define STEP(label) label: incl (%rdi)

    .text
    .globl main
FUNCTION(main)
    call bare
    STEP(entry_return)
    STEP(plain_straight)
    STEP(entry_from_cold)
    STEP(entry_stored)
    STEP(entry_taken)
    syscall
    STEP(entry_after_syscall)
    je 1f
plain_lock: lock
1:  STEP(plain_skipped_lock)
    jne cold
    ret
    nop
    STEP(entry_orphan)
    ret
END

FUNCTION(cold)
    lea entry_taken(%rip), %rax
    lea constants(%rip), %rcx
    jmp entry_from_cold
END

// Data among the code, which decodes well.
constants: .byte 0xf0, 0xff, 0x07, 0xc3

FUNCTION(switcher)
    lea cases(%rip), %rdx
    movslq (%rdx,%rsi,4), %rax
    add %rdx, %rax
    jmp *%rax
    STEP(entry_case0)
    STEP(plain_in_case)
    STEP(entry_case1)
    STEP(entry_case2)
    ret
END

FUNCTION(gotos)
    lea offsets(%rip), %rdx
    lea entry_base(%rip), %rcx
    movslq (%rdx,%rsi,4), %rax
    add %rcx, %rax
    jmp *%rax
    STEP(entry_base)
    STEP(plain_in_goto)
    STEP(entry_goto1)
    STEP(entry_goto2)
    ret
END

FUNCTION(strides)
    lea strides(%rip), %rax
    add %rsi, %rax
    jc strides_cold
    jmp *%rax
    STEP(entry_stride0)
    STEP(entry_stride1)
    ret
END

FUNCTION(strides_cold)
    STEP(entry_stride2)
    STEP(entry_stride3)
    ret
END

FUNCTION(tail_call)
    mov (%rdi), %rax
    STEP(plain_before_tail_call)
    jmp *%rax
END

FUNCTION(catcher)
    .cfi_lsda 0x1b, call_sites
    STEP(entry_catcher)
    STEP(plain_before_pad)
    STEP(entry_pad)
    ret
END

// These have no unwind table, and only the first is called.
    .p2align 4
bare:
    STEP(entry_bare)
    STEP(plain_bare)
    ret
    STEP(entry_uncalled)
    ret

    .section .rodata
    .p2align 2
cases:   .long entry_case0 - cases, entry_case1 - cases, entry_case2 - cases, 1 << 30
offsets: .long 0, entry_goto1 - entry_base, entry_goto2 - entry_base, 1 << 30
call_sites: .byte 0xff, 0xff, 1, 4, 0, 2, entry_pad - catcher, 0

    .data
    .p2align 3
    .quad entry_stored

    .section .note.GNU-stack, "", @progbits
