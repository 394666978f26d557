// Code that needs a profile. With no argument, two threads race for a counter 2,000 times each.
// With one, it prints hashes of a pointer.
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>

enum { DRAWS = 2000 };

long draw(long *counter);
uintptr_t hash_by_address(void *pointer), hash_by_symbol(void *pointer);

// In assembly, each instruction keeps its place in the section.
#define FUNCTION(name, offset, code) \
	__asm__(".pushsection .pinned, \"ax\"\n.org " #offset ", 0xcc\n.type " #name ", @function\n" #name ":\n" \
	        ".cfi_startproc\n" code "\nret\n.cfi_endproc\n.size " #name ", . - " #name "\n.popsection")

FUNCTION(draw, 0x00, "mov (%rdi), %rax\n add $1000, %rax\n mov %rax, (%rdi)\n add $1000, %rax");
FUNCTION(hash_by_address, 0x20, "mov %rdi, %rax\n shr $3, %rax");
FUNCTION(hash_by_symbol, 0x40, "mov %rdi, %rax\n shr $4, %rax");

static void *work(void *counter) {
	unsigned long drawn = 0;
	for (int i = 0; i < DRAWS; i++)
		drawn = drawn * 31 + draw(counter);
	printf("%lx\n", drawn);
	return NULL;
}

int main(int argc, char **argv) {
	if (argc > 1)
		return printf("%lx %lx\n", hash_by_address(argv), hash_by_symbol(argv)) < 0;
	long counter = 0;
	pthread_t thread;
	if (pthread_create(&thread, NULL, work, &counter))
		return 1;
	work(&counter);
	return pthread_join(thread, NULL);
}
