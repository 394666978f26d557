// Runs the agent's code with no monitor. Descriptor 3 is a whole world that the test has laid
// out: code, rings, blocks and a job for each thread of each replica. It starts with the jobs.
#include <asm/prctl.h>
#include <pthread.h>
#include <sched.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

struct op {
	uint64_t *word;
	uint64_t seen;
};

struct job {
	uint64_t block;
	struct op *ops;
	uint64_t count;
	uint32_t *gates[2]; // it starts once either is not zero
	uint32_t opened_by, done;
};

// Does what a trampoline does, around an increment that only the agent makes atomic.
static uint64_t increment(uint64_t *word, uint32_t site) {
	uint64_t seen, next;
	__asm__ volatile("mov %%rax, %%gs:%c[rax]; mov %%rcx, %%gs:%c[rcx]; mov %[site], %%gs:%c[id];"
			 "mov %[word], %%rax; lea 1f(%%rip), %%rcx; jmp *%%gs:%c[enter];"
			 "1: mov (%[word]), %[seen]; lea 1(%[seen]), %[next]; mov %[next], (%[word]);"
			 "mov %%rcx, %%gs:%c[rcx]; lea 2f(%%rip), %%rcx; jmp *%%gs:%c[leave]; 2:"
			 : [seen] "=&b"(seen), [next] "=&d"(next)
			 : [word] "S"(word), [site] "D"(site), [rax] "i"(SAVE_RAX), [rcx] "i"(SAVE_RCX),
			   [id] "i"(SITE), [enter] "i"(ENTER), [leave] "i"(LEAVE)
			 : "memory", "cc");
	return seen;
}

static void *work(void *argument) {
	struct job *job = argument;
	while (job->gates[0] && !__atomic_load_n(job->gates[job->opened_by], __ATOMIC_ACQUIRE)) {
		job->opened_by ^= 1;
		sched_yield();
	}
	if (syscall(SYS_arch_prctl, ARCH_SET_GS, job->block))
		abort();
	for (uint64_t i = 0; i < job->count; i++)
		job->ops[i].seen = increment(job->ops[i].word, FIRST_SITE + i % 7);
	__atomic_store_n(&job->done, 1, __ATOMIC_RELEASE);
	return NULL;
}

int main(void) {
	struct job *jobs = mmap((void *)BASE, lseek(3, 0, SEEK_END), PROT_READ | PROT_WRITE | PROT_EXEC,
				MAP_SHARED | MAP_FIXED_NOREPLACE, 3, 0);
	if (jobs == MAP_FAILED)
		abort();
	pthread_t threads[64];
	int count = 0;
	for (; jobs[count].block; count++)
		if (pthread_create(&threads[count], NULL, work, &jobs[count]))
			abort();
	while (count)
		pthread_join(threads[--count], NULL);
}
