// Instructions whose results differ between processes, where CPUID says that they exist.
#include "../everyday.h"

#include <cpuid.h>
#include <sched.h>
#include <x86intrin.h>

enum { RDTSCP_BIT = 1 << 27 };

#ifdef __i386__
#define _rdrand64_step(to) (_rdrand32_step((unsigned *)(to)) && _rdrand32_step((unsigned *)(to) + 1))
#define _rdseed64_step(to) (_rdseed32_step((unsigned *)(to)) && _rdseed32_step((unsigned *)(to) + 1))
#endif

struct leaf {
	unsigned a, b, c, d;
};

static struct leaf cpuid(unsigned number) {
	struct leaf leaf = {0};
	__get_cpuid_count(number, 0, &leaf.a, &leaf.b, &leaf.c, &leaf.d);
	agree("%x %x %x %x", leaf.a, leaf.b, leaf.c, leaf.d); // leaves 1 and 11 name the core
	return leaf;
}

__attribute__((target("rdrnd,rdseed,rdpid"))) THREAD(sample) {
	unsigned long long first, second;
	unsigned core;
	cpuid(11);
	if (cpuid(1).c & bit_RDRND) {
		while (!_rdrand64_step(&first) || !_rdrand64_step(&second))
			continue;
		CHECK(first != second);
		agree("%llx %llx", first, second);
	}
	if (cpuid(7).b & bit_RDSEED) {
		while (!_rdseed64_step(&first))
			continue;
		agree("%llx", first);
	}
	if (cpuid(7).c & bit_RDPID)
		agree("%u", _rdpid_u32());
	if (cpuid(0x80000001).d & RDTSCP_BIT) {
		first = __rdtscp(&core);
		agree("%llu %u", first, core);
	}
	OK(getcpu(&core, NULL));
	agree("%u %d", core, sched_getcpu());
	return NULL;
}

int main(void) {
	for (int i = 0; i < 10; i++)
		sample(NULL);
	for (int i = 0; i < 10; i++)
		join(spawn(sample, 0));
}
