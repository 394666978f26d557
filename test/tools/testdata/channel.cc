// C++ atomics in templates. It prints how often it found the channel empty, which depends on the schedule.
#include "channel.h"

#include "../../testdata/check.h"

#include <memory>
#include <thread>

static_assert(sizeof(__atomic_load_n(&Channel<char, 1>::spare, __ATOMIC_RELAXED)) == sizeof(int), "usable outside functions");

int main() {
	auto channel = std::make_shared<Channel<double, 0>>();
	CHECK(channel->offer(0));
	std::thread producer(produce, channel.get());
	unsigned misses = 0;
	for (int next = 0; next < items;) {
		double item;
		if (channel->take(item))
			CHECK(item == next++);
		else
			idle(++misses);
	}
	producer.join();
	__atomic_fetch_add(&Channel<char, 1>::spare, 2, __ATOMIC_RELAXED);
	int spare = __atomic_load_n(&Channel<char, 1>::spare, __ATOMIC_RELAXED);
	CHECK(spare == 2);
	printf("%u misses\nok\n", misses);
}
