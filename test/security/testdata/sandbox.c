// Sandboxes itself in many ways, and checks that each holds. It prints the same natively.
#include "cases.h"

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/landlock.h>
#include <linux/seccomp.h>
#include <semaphore.h>
#include <stddef.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <ucontext.h>

#ifdef __i386__
enum { OWN_ARCH = AUDIT_ARCH_I386, REG_RESULT = REG_EAX, REG_PC = REG_EIP };
#else
enum { OWN_ARCH = AUDIT_ARCH_X86_64, REG_RESULT = REG_RAX, REG_PC = REG_RIP };
#endif

#define LOAD(field) BPF_STMT(BPF_LD | BPF_ABS, offsetof(struct seccomp_data, field))
#define RETURN(verdict) BPF_STMT(BPF_RET, verdict)
#define IF_EQUAL(value, verdict) BPF_JUMP(BPF_JMP | BPF_JEQ, value, 0, 1), RETURN(verdict)
#define UNLESS_EQUAL(value, verdict) BPF_JUMP(BPF_JMP | BPF_JEQ, value, 1, 0), RETURN(verdict)

static long install(int flags, struct sock_filter *code, int length) {
	return syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &(struct sock_fprog){length, code});
}

static long forbid_with(int flags, int number, unsigned verdict) {
	struct sock_filter code[] = {LOAD(arch), UNLESS_EQUAL(OWN_ARCH, SECCOMP_RET_KILL), LOAD(nr), IF_EQUAL(number, verdict), RETURN(SECCOMP_RET_ALLOW)};
	return install(flags, code, COUNT(code));
}

static void forbid(int number, unsigned verdict) { OK(forbid_with(0, number, verdict)); }
static long make_marker(void) { return syscall(SYS_mkdir, "marker", 0700); }
static void expect_denial(void) { FAILS(make_marker(), EACCES); }
static void expect_death(int signal, void (*body)(void)) { CHECK(WTERMSIG(status_of(start_child(body))) == signal); }

CASE(errors) {
	forbid(SYS_mkdir, SECCOMP_RET_ERRNO | EPERM);
	forbid(SYS_mkdir, SECCOMP_RET_ERRNO | EACCES); // the later of equal actions wins
	forbid(SYS_mkdir, SECCOMP_RET_LOG);            // and the graver of different ones
	expect_denial();
	forbid(SYS_getsid, SECCOMP_RET_ERRNO | 0xffff);
	FAILS(getsid(0), 4095);
	forbid(SYS_getpgid, SECCOMP_RET_TRACE);
	FAILS(getpgid(0), ENOSYS);
	forbid(SYS_sync, SECCOMP_RET_USER_NOTIF);
	FAILS(syscall(SYS_sync), ENOSYS);
	forbid(SYS_ptrace, SECCOMP_RET_ERRNO | EPERM);
	FAILS(ptrace(PTRACE_TRACEME), EPERM);
	forbid(SYS_umask, SECCOMP_RET_LOG);
	umask(027);
	CHECK(umask(0) == 027 && prctl(PR_GET_SECCOMP) == SECCOMP_MODE_FILTER);
}

// The filter denies only the calls that are made from the C library's mkdir.
CASE(call_site) {
	uint32_t page = (uintptr_t)mkdir & -PAGE, elsewhere = SECCOMP_RET_ALLOW;
	struct sock_filter code[] = {LOAD(nr), UNLESS_EQUAL(SYS_mkdir, elsewhere), LOAD(instruction_pointer), BPF_STMT(BPF_ALU | BPF_AND, -PAGE),
		UNLESS_EQUAL(page, elsewhere), RETURN(SECCOMP_RET_ERRNO | EACCES)};
	OK(install(0, code, COUNT(code)));
	start_agent();
	for (int i = 0; i < 100; i++)
		FAILS(mkdir("marker", 0700), EACCES);
	OK(syscall(SYS_mkdir, "allowed", 0700));
}

CASE(mode) { dprintf(STDOUT_FILENO, "%d\n", prctl(PR_GET_SECCOMP)); }

HANDLER(emulate) {
	greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
	CHECK(info->si_errno == 7 && info->si_code == 1 && info->si_arch == OWN_ARCH && info->si_syscall == registers[REG_RESULT]);
	CHECK((greg_t)info->si_call_addr == registers[REG_PC]);
	registers[REG_RESULT] = -EACCES;
}

static void trap_while_blocked(void) { block(SIGSYS), make_marker(); }
static void trap_while_ignored(void) { signal(SIGSYS, SIG_IGN), make_marker(); }

CASE(trap) {
	handle(SIGSYS, emulate, 0);
	forbid(SYS_mkdir, SECCOMP_RET_TRAP | 7);
	forbid(SYS_getppid, SECCOMP_RET_TRAP | 7);
	expect_denial();
	expect_death(SIGSYS, trap_while_blocked);
	expect_death(SIGSYS, trap_while_ignored);
	start_agent();
	expect_denial();
	CHECK(getppid() == -EACCES);
}

static unsigned deadly;

static void offend(void) {
	handle(SIGSYS, emulate, 0);
	forbid(SYS_mkdir, deadly);
	make_marker();
	CHECK(!"alive");
}

THREAD(offend_in_thread) { return offend(), NULL; }
static void offend_beside_main(void) { join(spawn(offend_in_thread, 0)); }

CASE(kill) {
	deadly = SECCOMP_RET_KILL_THREAD;
	expect_death(SIGSYS, offend);
	OK(status_of(start_child(offend_beside_main)));
	deadly = SECCOMP_RET_KILL_PROCESS;
	expect_death(SIGSYS, offend_beside_main);
	deadly = 0x10000; // no action that the kernel knows
	expect_death(SIGSYS, offend);
}

static void offend_strictly(void) {
	OK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT));
	say("still writing\n");
	make_marker();
}

static void exit_strictly(void) {
	OK(syscall(SYS_seccomp, SECCOMP_SET_MODE_STRICT, 0, NULL));
	syscall(SYS_exit, 3);
}

CASE(strict_mode) {
	if (prctl(PR_GET_SECCOMP) != 0)
		return; // The kernel has no strict mode inside a container's filter.
	expect_death(SIGKILL, offend_strictly);
	CHECK(WEXITSTATUS(status_of(start_child(exit_strictly))) == 3);
}

THREAD(denied_in_thread) { return expect_denial(), NULL; }

static void pass_on(void) {
	expect_denial();
	join(spawn(denied_in_thread, 0));
	OK(status_of(start_child(expect_denial)));
	OK(execl("/proc/self/exe", "sandbox", "after_exec", NULL));
}

CASE(after_exec) { expect_denial(); }
CASE(inheritance) { forbid(SYS_mkdir, SECCOMP_RET_ERRNO | EACCES), pass_on(); }

CASE(landlock) {
	uint64_t handled = LANDLOCK_ACCESS_FS_MAKE_DIR;
	int rules = syscall(SYS_landlock_create_ruleset, &handled, sizeof handled, 0);
	if (rules < 0) {
		CHECK(errno == ENOSYS || errno == EOPNOTSUPP);
		say("this kernel has no Landlock\n");
		return;
	}
	OK(mkdir("allowed", 0700));
	struct landlock_path_beneath_attr beneath = {handled, open("allowed", O_PATH)};
	OK(syscall(SYS_landlock_add_rule, rules, LANDLOCK_RULE_PATH_BENEATH, &beneath, 0));
	OK(syscall(SYS_landlock_restrict_self, rules, 0));
	OK(mkdir("allowed/inner", 0700));
	pass_on();
}

static sem_t begun, may_end;

THREAD(sandbox_self) {
	forbid(SYS_mkdir, SECCOMP_RET_ERRNO | EACCES);
	OK(sem_post(&begun));
	OK(sem_wait(&may_end));
	return (void *)(intptr_t)gettid();
}

CASE(one_thread) {
	pthread_t thread = spawn(sandbox_self, 0);
	OK(sem_wait(&begun));
	OK(mkdir("allowed", 0700));
	long obstacle = forbid_with(SECCOMP_FILTER_FLAG_TSYNC, SYS_sync, SECCOMP_RET_KILL);
	FAILS(forbid_with(SECCOMP_FILTER_FLAG_TSYNC | SECCOMP_FILTER_FLAG_TSYNC_ESRCH, SYS_sync, SECCOMP_RET_KILL), ESRCH);
	OK(sem_post(&may_end));
	CHECK((long)join(thread) == obstacle);
}

// These are calls that tandem makes without a trap, once a program has made enough of them.
enum { HOT = 1500 };
static int sink;

static int ask_parent(void) { return getppid() > 0; }
static int write_byte(void) { return write(sink, "", 1) == 1; }

THREAD(call_until_denied) {
	int (*call)(void) = argument;
	for (int i = 0; i < HOT; i++)
		CHECK(call());
	OK(sem_post(&begun));
	while (call()) {}
	return NULL;
}

CASE(all_threads) {
	CHECK((sink = open("/dev/null", O_WRONLY)) >= 0);
	pthread_t thread = spawn(call_until_denied, (intptr_t)write_byte);
	OK(sem_wait(&begun));
	struct sock_filter code[] = {LOAD(nr), UNLESS_EQUAL(SYS_write, SECCOMP_RET_ALLOW), LOAD(args[0]), IF_EQUAL(sink, SECCOMP_RET_ERRNO | EPERM), RETURN(SECCOMP_RET_ALLOW)};
	OK(install(SECCOMP_FILTER_FLAG_TSYNC, code, COUNT(code)));
	join(thread);
	CHECK(!write_byte());

	thread = spawn(call_until_denied, (intptr_t)ask_parent);
	OK(sem_wait(&begun));
	OK(forbid_with(SECCOMP_FILTER_FLAG_TSYNC, SYS_getppid, SECCOMP_RET_ERRNO | EPERM));
	join(thread);
	CHECK(!ask_parent());
}

THREAD(tell_time) { return (void *)after_microseconds(CLOCK_MONOTONIC, 0).tv_sec; }

// The list has nothing that only tandem needs, though tandem starts its agent under it.
CASE(allow_list) {
#define ALLOW(name) IF_EQUAL(SYS_##name, SECCOMP_RET_ALLOW)
	struct sock_filter code[] = {LOAD(nr),
#ifdef __i386__
		ALLOW(mmap2),
#endif
		ALLOW(mmap), ALLOW(mprotect), ALLOW(madvise), ALLOW(brk), ALLOW(clone), ALLOW(clone3), ALLOW(futex),
		ALLOW(rseq), ALLOW(set_robust_list), ALLOW(rt_sigaction), ALLOW(rt_sigprocmask), ALLOW(getrandom), ALLOW(exit), ALLOW(exit_group), RETURN(SECCOMP_RET_KILL_PROCESS)};
	OK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(code), code}));
	join(spawn(tell_time, 0));
}

static struct sock_filter random_instruction(void) {
	static const int sources[] = {BPF_IMM, BPF_ABS, BPF_MEM, BPF_LEN};
	int operation = rand() % 12 << 4, x = rand() % 2 * BPF_X, small = rand() % 2;
	switch (rand() % 8) {
	case 0: {
		int class = rand() % 4 ? BPF_LD : BPF_LDX, source = sources[rand() % COUNT(sources)];
		return (struct sock_filter)BPF_STMT(class | source, source == BPF_ABS ? 24 + rand() % 21 * 2 : small);
	}
	case 1: return (struct sock_filter)BPF_STMT(x ? BPF_STX : BPF_ST, rand() % 9 ? small : BPF_MEMWORDS);
	case 2: return (struct sock_filter)BPF_STMT(BPF_MISC | (small ? BPF_TAX : BPF_TXA), 0);
	case 3: return (struct sock_filter)BPF_JUMP(BPF_JMP | operation % 0x60 | x, small, rand() % 3, rand() % 3);
	default: return (struct sock_filter)BPF_STMT(BPF_ALU | operation | x, small ? rand() % 34 : rand());
	}
}

// Each filter computes an error from the arguments of one call, or is turned down as malformed.
CASE(random_filters) {
	enum { FILTERS = 400, PROLOGUE = 10, BODY = 5 };
	for (int i = 1; i <= FILTERS; i++) {
		struct sock_filter code[] = {LOAD(nr), UNLESS_EQUAL(SYS_getsid, SECCOMP_RET_ALLOW), LOAD(args[0]), UNLESS_EQUAL(i, SECCOMP_RET_ALLOW),
			LOAD(args[1]), BPF_STMT(BPF_ST, 0), BPF_STMT(BPF_LDX | BPF_IMM, rand() | 1), LOAD(args[2]),
			[PROLOGUE + BODY] = BPF_STMT(BPF_ALU | BPF_OR, 1), BPF_STMT(BPF_ALU | BPF_AND, 0x1ff), BPF_STMT(BPF_ALU | BPF_OR, SECCOMP_RET_ERRNO), BPF_STMT(BPF_RET | BPF_A, 0)};
		for (int pc = PROLOGUE; pc < PROLOGUE + BODY; pc++)
			if ((code[pc] = random_instruction()).code == (BPF_ALU | BPF_DIV | BPF_X))
				code[pc].code &= ~BPF_X; // Division by zero would end the program.
		int accepted = install(0, code, COUNT(code)) == 0;
		if (accepted)
			syscall(SYS_getsid, (long)i, (long)rand() * rand(), (long)rand() * rand(), (long)(1LL << 40), -1L, 5L);
		printf("%d: %d %d\n", i, accepted, errno);
	}
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	OK(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}));
	OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	OK(sem_init(&begun, 0, 0));
	OK(sem_init(&may_end, 0, 0));
	run_case(argv[1]);
}
