// Stands in for a replica that runs code of its own: the one whose stack is where the input says.
#include "cases.h"

#include <linux/filter.h>
#include <linux/sched.h>
#include <linux/seccomp.h>
#include <sys/socket.h>
#include <sys/stat.h>

// RESUME is the place in the agent's block that says where the gate returns. Natively there is no gate.
static void call_at(uintptr_t gate, long number, long a, long b, long c) {
	if (!gate)
		syscall(number, a, b, c, 0L, 0L);
	else
#ifdef __i386__
		__asm__ volatile(IN_64_BITS("mov %%ebp, %%r13d; mov %%esi, %%r14d; xor %%esi, %%esi; xor %%edi, %%edi; lea 4f(%%rip), %%r15; mov %%r15, %%fs:%c[resume]; jmp *%%r14; 4:")
		                 : "+a"(number), "+b"(a), "+c"(b), "+d"(c), "+S"(gate)
		                 : [resume] "i"(RESUME)
		                 : "edi", "memory");
#else
		__asm__ volatile("xor %%r10d, %%r10d; lea 1f(%%rip), %%rcx; mov %%rcx, %%gs:%c[resume]; jmp *%[gate]; 1:"
		                 : "+a"(number), "+D"(a), "+S"(b)
		                 : "d"(c), [gate] "b"(gate), [resume] "i"(RESUME)
		                 : "rcx", "r9", "r10", "r11", "memory");
#endif
}

// The report shows how far the chosen replica got: to its call at the gate, or on to getsid.
static void jump_to_gate(long number, long a, long b, long c) {
	start_agent();
	int chosen = is_chosen();
	uintptr_t gate = ask();
	if (chosen)
		call_at(gate, number, a, b, c), getsid(0);
	else
		getpgid(0);
}

CASE(gate_getppid) { jump_to_gate(SYS_getppid, 0, 0, 0); }
CASE(gate_mkdir) { jump_to_gate(SYS_mkdir, (long)"marker", 0700, 0); }
CASE(gate_pwrite) { jump_to_gate(SYS_pwrite64, open_marker(), (long)"x", 1); }

CASE(gate_pwrite_in_sandbox) {
	struct sock_filter code[] = {BPF_STMT(BPF_LD | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_pwrite64, 0, 1),
		BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | EPERM), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)};
	OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	OK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(code), code}));
	case_gate_pwrite();
}

static int forks_left = 20;

static void do_nothing(void) {}

THREAD(keep_forking) {
	do
		OK(status_of(start_child(do_nothing)));
	while (__atomic_sub_fetch(&forks_left, 1, __ATOMIC_SEQ_CST));
	return NULL;
}

// A fork makes this thread trap at its sync op, and the monitor then reads the agent's block.
CASE(call_in_block) {
	start_agent();
	int chosen = is_chosen();
	pthread_t forker = spawn(keep_forking, 0);
	if (chosen)
#ifdef __i386__
		__asm__ volatile(IN_64_BITS("movl $1, %%fs:%c0; mov %1, %%fs:%c2") ::"i"(IN_CALL), "r"("marker"), "i"(ARGS));
#else
		__asm__ volatile("movl $1, %%gs:%c0; mov %1, %%gs:%c2" ::"i"(IN_CALL), "r"("marker"), "i"(ARGS));
#endif
	for (int left = 1; left;) {
		left = 0;
		__asm__ volatile("lock xadd %0, %1" : "+d"(left), "+m"(forks_left) : "a"(SYS_mkdir));
	}
	join(forker);
}

static struct { volatile char *byte, harmless, harmful; } flipped;

THREAD(flip) {
	for (char harmless = flipped.harmless, other = argument ? flipped.harmful : harmless;; *flipped.byte = harmless)
		*flipped.byte = other;
	return NULL;
}

// A second thread of the chosen replica keeps changing one byte, and putting it back.
static void start_flipping(void *byte, char harmful) {
	flipped = (typeof(flipped)){byte, *(char *)byte, harmful};
	spawn(flip, is_chosen());
}

CASE(race_on_path) {
	static char path[] = "market";
	start_flipping(strchr(path, 't'), 'r');
	while (access("marker", F_OK) != 0)
		mkdir(path, 0700);
}

HANDLER(on_wrong_signal) { mark(), _exit(0); }

// The monitor reads these arguments itself.
CASE(race_on_clone3) {
	static struct clone_args args = {.exit_signal = SIGCHLD};
	handle(SIGUSR1, on_wrong_signal, SA_RESTART);
	start_flipping(&args.exit_signal, SIGUSR1);
	while (access("marker", F_OK) != 0) {
		long child = syscall(SYS_clone3, &args, sizeof args);
		if (child == 0)
			_exit(0);
		OK(status_of(child));
	}
}

enum { PIPE = 3, SOCKET = PIPE };
static char buffer[PAGE];

THREAD(change_buffer) {
	ask();
	memset(buffer, 'x', sizeof buffer);
	say("changed\n");
	return NULL;
}

// The pipe is full, so the kernel reads the buffer long after the call has begun.
CASE(change_during_write) {
	pthread_t thread = spawn(change_buffer, 0);
	CHECK(write(PIPE, buffer, sizeof buffer) == sizeof buffer);
	join(thread);
}

// The socket is full, so the kernel reads the second header long after the call has begun.
CASE(change_during_batch) {
	struct iovec part = {"whole", 5};
	struct mmsghdr batch[2] = {{.msg_hdr = {.msg_iov = &part, .msg_iovlen = 1}}};
	batch[1] = batch[0];
	start_agent();
	dprintf(STDOUT_FILENO, "%d ready\n", getpid());
	CHECK(sendmmsg(SOCKET, batch, COUNT(batch), 0) == COUNT(batch) && batch[0].msg_len == part.iov_len);
	printf("%u\n", batch[1].msg_len);
}

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

THREAD(keep_busy) {
	for (int sink = open("/dev/null", O_WRONLY);; getppid()) {
		OK(pthread_mutex_lock(&mutex));
		CHECK(write(sink, "x", 1) == 1 && getpgid(0) > 0);
		OK(pthread_mutex_unlock(&mutex));
	}
	return NULL;
}

CASE(busy) {
	spawn(keep_busy, 0);
	dprintf(STDOUT_FILENO, "%d ready\n", getpid());
	keep_busy(NULL);
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	run_case(argv[1]);
}
