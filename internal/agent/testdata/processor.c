// Runs the agent's code for a test that plays both monitor and kernel. It reads a thread's registers,
// runs it until it faults or makes a call, and writes them back. Each argument is the address at
// which it maps one more descriptor, from 3 on. The first of those has the code.
#include <asm/prctl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

static void stopped(int signal, siginfo_t *info __attribute__((unused)), void *context) {
	greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
	struct {
		greg_t registers[REG_EFL + 1];
		uint64_t gs, signal;
	} thread = {.signal = signal};
	memcpy(thread.registers, registers, sizeof thread.registers);
	if (write(1, &thread, sizeof thread) != sizeof thread || read(0, &thread, sizeof thread) != sizeof thread)
		_exit(0);
	memcpy(registers, thread.registers, sizeof thread.registers);
	if (syscall(SYS_arch_prctl, ARCH_SET_GS, thread.gs))
		abort();
}

static void catch_signals(void) {
	static char stack[1 << 16];
	struct sigaction action = {.sa_sigaction = stopped, .sa_flags = SA_SIGINFO | SA_ONSTACK};
	if (sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL) || sigaction(SIGILL, &action, NULL) ||
	    sigaction(SIGSEGV, &action, NULL) || sigaction(SIGBUS, &action, NULL) || sigaction(SIGSYS, &action, NULL))
		abort();
}

static void catch_calls_from(uint64_t code) {
	struct sock_filter filter[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, instruction_pointer) + 4),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, code >> 32, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	struct sock_fprog program = {sizeof filter / sizeof filter[0], filter};
	if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program))
		abort();
}

int main(int argc, char **argv) {
	for (int i = 1, fd = 3; i < argc; i++, fd++) {
		void *at = (void *)strtoul(argv[i], NULL, 0);
		int access = PROT_READ | (i == 1 ? PROT_EXEC : PROT_WRITE);
		if (mmap(at, lseek(fd, 0, SEEK_END), access, MAP_SHARED | MAP_FIXED_NOREPLACE, fd, 0) != at)
			abort();
	}
	catch_signals();
	catch_calls_from(strtoul(argv[1], NULL, 0));
	__builtin_trap();
}
