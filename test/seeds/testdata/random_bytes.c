// Prints bytes from each of OpenSSL's generators: the public and the private one, on two threads, and after a fork.
#include "../../testdata/check.h"

#include <openssl/rand.h>
#include <sys/wait.h>

static void *show(void *name) {
	uint64_t open, secret;
	CHECK(RAND_bytes((unsigned char *)&open, sizeof open) == 1);
	CHECK(RAND_priv_bytes((unsigned char *)&secret, sizeof secret) == 1);
	printf("%s-public %016lx\n%s-private %016lx\n", (char *)name, open, (char *)name, secret);
	fflush(stdout);
	return NULL;
}

// Gives each replica's later blocks other low bits.
static void shift_heap(void) {
	char *volatile kept = malloc(1 + ((uintptr_t)&shift_heap >> 32) % 3999 * 16);
	CHECK(kept != NULL);
}

int main(int argc, char **argv) {
	(void)argv;
	if (argc > 1)
		shift_heap();
	show("first");
	join(spawn(show, (intptr_t) "thread"));
	int status;
	if (fork() == 0)
		exit(show("child") != NULL);
	CHECK(wait(&status) > 0 && status == 0);
	show("parent");
	puts("ok");
}
