// A site of each category, a mark, and code that a scan warns of.
#include <stddef.h>
#include <sys/mman.h>

int counter;
volatile int ready;

void count(void) { __sync_fetch_and_add(&counter, 1); }
int peek(int *word) { return __atomic_load_n(word, __ATOMIC_ACQUIRE); }

void publish(void) {
	__sync_synchronize();
	ready = 1;
}

void *generate(void) { return mmap(NULL, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0); }

__asm__(".pushsection .unnamed, \"ax\"\n lock incl counter(%rip)\n ret\n.popsection");

int main(void) { return 0; }
