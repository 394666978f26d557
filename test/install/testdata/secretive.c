// Makes itself non-dumpable, as programs that hold keys do, and then goes on to use threads and shared memory.
#include "../../testdata/check.h"

#include <sys/mman.h>
#include <sys/prctl.h>

THREAD(answer) {
	printf("dumpable: %d\n", prctl(PR_GET_DUMPABLE));
	return NULL;
}

int main(void) {
	OK(prctl(PR_SET_DUMPABLE, 0));
	CHECK(mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
	join(spawn(answer, 0));
}
