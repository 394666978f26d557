// A stand-in for the monitor and the agent, for programs with one thread. Preloaded, it
// describes each module on descriptor 3, applies the patch that it reads from descriptor 4, and
// at exit reports how often each hook ran.
#define _GNU_SOURCE
#include <asm/prctl.h>
#include <link.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { TO_TEST = 3, FROM_TEST = 4, AREA = 64 << 20, MAX_TRAPS = 1 << 20, FAILED = 99 };

static struct {
    uint64_t rax, rcx, site;               // 0, 8, 16
    void *enter, *leave, *timestamp;       // 24, 32, 40
    uint64_t address, resume;              // 48, 56
    uint64_t enters, leaves, stamps, traps; // 64, 72, 80, 88
} slots;

extern char hook_enter[], hook_leave[], hook_timestamp[];
__asm__(".macro finish counter\n"
        "  mov %rcx,%gs:56\n"
        "  mov %gs:\\counter,%rcx; lea 1(%rcx),%rcx; mov %rcx,%gs:\\counter\n"
        "  mov %gs:8,%rcx\n"
        "  jmp *%gs:56\n"
        ".endm\n"
        ".pushsection .text\n"
        "hook_enter: mov %rax,%gs:48; mov %gs:0,%rax; finish 64\n"
        "hook_leave: finish 72\n"
        "hook_timestamp: mov $1234,%eax; mov $5678,%edx; finish 80\n"
        ".popsection\n");

static struct trap { uint64_t at, to; } traps[MAX_TRAPS];
static size_t trap_count;

static void on_trap(int signo, siginfo_t *info, void *context) {
    (void)signo, (void)info;
    greg_t *pc = &((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP];
    for (size_t i = 0; i < trap_count; i++) {
        if (traps[i].at == (uint64_t)*pc - 1) {
            *pc = traps[i].to;
            slots.traps++;
            return;
        }
    }
    __builtin_trap(); // control arrived inside a window
}

static void receive(void *into, size_t size) {
    for (ssize_t n; size > 0; into = (char *)into + n, size -= n)
        if ((n = read(FROM_TEST, into, size)) <= 0) _exit(FAILED);
}

static uint64_t receive_word(void) {
    uint64_t word;
    receive(&word, sizeof word);
    return word;
}

static void transmit(const void *from, size_t size) {
    if (write(TO_TEST, from, size) != (ssize_t)size) _exit(FAILED);
}

static char *area_near(uint64_t bias) {
    for (uint64_t at = (bias & -4096UL) + 4 * AREA, tries = 0; tries < 48; tries++, at += AREA) {
        if (tries == 24) at = (bias & -4096UL) - 26 * AREA;
        char *area = mmap((void *)at, AREA, PROT_READ | PROT_WRITE | PROT_EXEC,
                          MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE, -1, 0);
        if (area != MAP_FAILED) return area;
    }
    _exit(FAILED);
}

static int patch_module(struct dl_phdr_info *module, size_t size, void *unused) {
    (void)size, (void)unused;
    struct { uint64_t bias; char *area; char path[496]; } request = {module->dlpi_addr, area_near(module->dlpi_addr), ""};
    strncpy(request.path, module->dlpi_name, sizeof request.path - 1);
    transmit(&request, sizeof request);

    size_t code_size = receive_word();
    if (code_size == 0) return munmap(request.area, AREA);
    if (code_size > AREA) _exit(FAILED);
    receive(request.area, code_size);
    size_t new_traps = receive_word();
    receive(traps + trap_count, new_traps * sizeof *traps);
    trap_count += new_traps;
    size_t edits_size = receive_word();
    char *edits = malloc(edits_size);
    receive(edits, edits_size);

    for (const Elf64_Phdr *p = module->dlpi_phdr; p < module->dlpi_phdr + module->dlpi_phnum; p++) {
        uint64_t start = module->dlpi_addr + p->p_vaddr;
        if (p->p_type == PT_LOAD && p->p_flags & PF_X &&
            mprotect((void *)(start & -4096UL), p->p_memsz + start % 4096, PROT_READ | PROT_WRITE | PROT_EXEC))
            _exit(FAILED);
    }
    // The C library may be half patched here, so the loop must call nothing.
    for (char *next = edits; next < edits + edits_size;) {
        struct __attribute__((packed)) { volatile char *at; uint64_t size; char bytes[]; } *edit = (void *)next;
        for (size_t i = 0; i < edit->size; i++) {
            if (edit->at[i] != edit->bytes[i]) __builtin_trap();
            edit->at[i] = edit->bytes[edit->size + i];
        }
        next = edit->bytes + 2 * edit->size;
    }
    return 0;
}

__attribute__((constructor)) static void start(void) {
    unsetenv("LD_PRELOAD");
    slots.enter = hook_enter, slots.leave = hook_leave, slots.timestamp = hook_timestamp;
    struct sigaction action = {.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO};
    if (syscall(SYS_arch_prctl, ARCH_SET_GS, &slots) || sigaction(SIGTRAP, &action, NULL) ||
        dl_iterate_phdr(patch_module, NULL))
        _exit(FAILED);
}

__attribute__((destructor)) static void finish(void) {
    uint64_t counts[] = {slots.enters, slots.leaves, slots.stamps, slots.traps};
    transmit(counts, sizeof counts);
}
