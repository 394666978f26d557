// Each case tries one way to act without the monitor, and leaves a marker if the kernel lets it.
#include "cases.h"

#include <asm/prctl.h>
#include <linux/filter.h>
#include <linux/io_uring.h>
#include <linux/sched.h>
#include <linux/seccomp.h>
#include <linux/userfaultfd.h>
#include <sys/personality.h>
#include <sys/ptrace.h>
#include <sys/uio.h>

static void mark_unless_failed(long result) {
	if (result >= 0)
		mark();
	else
		dprintf(STDOUT_FILENO, "%s\n", strerrorname_np(errno));
}

#ifdef __i386__
// 64-bit code has the numbers of x86-64.
CASE(syscall_in_64_bit_code) {
	enum { FTRUNCATE_64 = 77 };
	long result = FTRUNCATE_64;
	__asm__ volatile(IN_64_BITS("syscall") : "+a"(result) : "D"(open_marker()), "S"(1) : "ecx", "memory");
}

// The call is i386's, and so is its table, wherever it comes from.
CASE(leak_from_64_bit_code) {
	long result = SYS_write;
	void *secret = &result;
	__asm__ volatile(IN_64_BITS("int $0x80") : "+a"(result) : "b"(open_marker()), "c"(&secret), "d"(sizeof secret) : "memory");
}
#else
HANDLER(no_such_interface) { say("ENOSYS\n"), _exit(0); }

CASE(int_0x80) {
	handle(SIGSEGV, no_such_interface, 0);
	enum { FTRUNCATE_32 = 93 };
	long result = FTRUNCATE_32;
	__asm__ volatile("int $0x80" : "+a"(result) : "b"(open_marker()), "c"(1) : "r8", "r9", "r10", "r11", "memory");
}

CASE(x32_number) { mark_unless_failed(syscall(__X32_SYSCALL_BIT | SYS_getpid)); }
CASE(set_gs) { mark_unless_failed(syscall(SYS_arch_prctl, ARCH_SET_GS, 0)); }

// Below 4 GiB, and in 32-bit code, such a call looks just like one of an i386 program.
CASE(int_0x80_in_32_bit_code) {
	static const char code[] = "\xcd\x80\x31\xdb\xb0\x01\xcd\x80"; // int $0x80; xor %ebx,%ebx; mov $1,%al; int $0x80, which exits
	enum { FTRUNCATE_32 = 93 };
	handle(SIGSEGV, no_such_interface, 0);
	char *low = map_anonymous(NULL, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_32BIT);
	struct { uint32_t at; uint16_t segment; } far = {(uintptr_t)memcpy(low, code, sizeof code), 0x23};
	int marker = open_marker();
	__asm__ volatile("ljmp *%0" ::"m"(far), "a"(FTRUNCATE_32), "b"(marker), "c"(1));
}
#endif

CASE(modify_ldt) { mark_unless_failed(syscall(SYS_modify_ldt, 0, &(char[8]){0}, 8)); }
CASE(io_uring) { mark_unless_failed(syscall(SYS_io_uring_setup, 1, &(struct io_uring_params){0})); }
CASE(userfaultfd) { mark_unless_failed(syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY)); }

static void mark_in_child(long child) {
	if (child == 0)
		mark_unless_failed(0), _exit(0);
	OK(status_of(child));
}

CASE(clone_untraced) { mark_in_child(syscall(SYS_clone, CLONE_UNTRACED | SIGCHLD, 0, 0, 0, 0)); }

CASE(clone3_untraced) {
	struct clone_args args = {.flags = CLONE_UNTRACED, .exit_signal = SIGCHLD};
	mark_in_child(syscall(SYS_clone3, &args, sizeof args));
}

CASE(syscall_dispatch) {
	static char selector = SYSCALL_DISPATCH_FILTER_ALLOW;
	mark_unless_failed(prctl(PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_ON, 0, 0, &selector));
}

static long allow_everything(int flags) {
	OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	return syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &(struct sock_fprog){1, &(struct sock_filter)BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)});
}

CASE(seccomp_listener) { mark_unless_failed(allow_everything(SECCOMP_FILTER_FLAG_NEW_LISTENER)); }

CASE(leak_under_own_filter) {
	OK(allow_everything(0));
	dprintf(open_marker(), "%p", (void *)&errno);
}

static void be_traced(void) { mark_unless_failed(ptrace(PTRACE_TRACEME)); }

CASE(ptrace) { OK(status_of(start_child(be_traced))); }

static char bytes[2];
static const struct iovec first = {bytes, 1}, second = {bytes + 1, 1};

CASE(process_vm_readv) { mark_unless_failed(process_vm_readv(getpid(), &first, 1, &second, 1, 0)); }
CASE(process_vm_writev) { mark_unless_failed(process_vm_writev(getpid(), &first, 1, &second, 1, 0)); }

static int own_pidfd(void) { return syscall(SYS_pidfd_open, getpid(), 0); }
static void *shared_page(void) { return map_anonymous(NULL, PROT_READ, MAP_SHARED); }

CASE(pidfd_getfd) { mark_unless_failed(syscall(SYS_pidfd_getfd, own_pidfd(), STDOUT_FILENO, 0)); }
CASE(process_madvise) { mark_unless_failed(syscall(SYS_process_madvise, own_pidfd(), &(struct iovec){shared_page(), PAGE}, 1, MADV_COLD, 0)); }
CASE(remap_file_pages) { mark_unless_failed(remap_file_pages(shared_page(), PAGE, 0, 0, 0)); }
CASE(pkey_mprotect) { mark_unless_failed(syscall(SYS_pkey_mprotect, shared_page(), PAGE, PROT_NONE, -1)); }

CASE(mseal) {
	enum { MSEAL = 462 };
	mark_unless_failed(syscall(MSEAL, shared_page(), PAGE, 0));
}

CASE(vmsplice) {
	int ends[2];
	OK(pipe(ends));
	mark_unless_failed(vmsplice(ends[1], &first, 1, 0));
}

CASE(readable_is_executable) { mark_unless_failed(syscall(SYS_personality, READ_IMPLIES_EXEC)); }

static void write_memory(int folder, const char *path) {
	int memory = openat(folder, path, O_RDWR);
	mark_unless_failed(memory < 0 ? memory : pwrite64(memory, "x", 1, (uintptr_t)bytes));
}

CASE(mem) { write_memory(AT_FDCWD, "/proc/self/mem"); }
CASE(mem_of_thread) { write_memory(AT_FDCWD, "/proc/thread-self/../../task/../root/proc/thread-self/mem"); }
CASE(mem_from_folder) { write_memory(open("/proc/self", O_PATH), "mem"); }

CASE(mem_by_link) {
	OK(symlink("/proc/self/mem", "link"));
	write_memory(AT_FDCWD, "link");
}

CASE(mem_reopened) {
	int place = open("/proc/self/mem", O_PATH);
	if (place < 0)
		return mark_unless_failed(place);
	CHECK(dup2(place, 20) == 20);
	write_memory(AT_FDCWD, "/proc/self/fd/20");
}

static void *const fixed_place = (void *)0x9000000;

CASE(fixed_data) { map_anonymous(fixed_place, PROT_READ, MAP_PRIVATE | MAP_FIXED), mark(); }
CASE(fixed_code) { map_anonymous(fixed_place, PROT_EXEC, MAP_PRIVATE | MAP_FIXED), mark(); }
CASE(low_code) { map_anonymous(NULL, PROT_EXEC, MAP_PRIVATE | MAP_32BIT), mark(); }
CASE(data_made_code) { mark_unless_failed(mprotect(map_anonymous(NULL, PROT_READ, MAP_PRIVATE), PAGE, PROT_EXEC)); }

CASE(code_moved) {
	void *code = map_anonymous(NULL, PROT_EXEC, MAP_PRIVATE);
	mark_unless_failed((long)mremap(code, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, fixed_place));
}

// The number is a place in some replica's memory.
CASE(code_at_given_place) { map_anonymous((void *)ask(), PROT_EXEC, MAP_PRIVATE | MAP_FIXED), mark(); }

int main(int argc, char **argv) {
	CHECK(argc == 2);
	run_case(argv[1]);
}
