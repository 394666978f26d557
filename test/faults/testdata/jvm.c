// Stands in for a JVM without symbols, as libjvm.so: a thread of its own acts on the address of a name.
#include "../../testdata/check.h"

#ifdef LIBRARY
THREAD(compile) {
	printf("%lu\n", (uintptr_t) "name" * 0x9e3779b97f4a7c15);
	OK(fflush(stdout));
	return NULL;
}

void start_compiler(void) { join(spawn(compile, 0)); }
#else
void start_compiler(void);

int main(void) { start_compiler(); }
#endif
