// One site of each category, and on request something that a scan cannot see.
#include <stddef.h>
#include <sys/mman.h>

int counter;
volatile int ready;

void count(void) {
	__sync_fetch_and_add(&counter, 1); // atomic
}

void publish(void) {
	__sync_synchronize();
	ready = 1; // fenced
}

int peek(void) {
	return ready; // plain
}

#ifdef JIT
void *generate(void) { return mmap(NULL, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0); }
#else
void *allocate(void) { return mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0); }
#endif

#if defined HIDDEN && defined __i386__
/* In .text it would follow the start-up code, and be found with that. */
__asm__(".pushsection apart, \"ax\"\n\tlock incl (%eax)\n\tret\n.popsection");
#elif defined HIDDEN
__asm__(".pushsection .text\n\tlock incl counter(%rip)\n\tret\n.popsection");
#endif

int main(void) { return 0; }
