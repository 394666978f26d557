// Promises, shared futures and std::async, with waits that may time out.
#include "schedule.h"

#include <future>

constexpr int promised = 40, async_every = 8;

static std::promise<int> promises[promised];
static std::shared_future<int> futures[promised];

static void step(int id, int round) {
	if (round % THREADS == id)
		promises[round].set_value(round * round);
	std::shared_future<int> future = futures[round];
	bool late = future.wait_for(std::chrono::microseconds(100)) == std::future_status::timeout;
	CHECK(future.get() == round * round);
	log_event(id + THREADS * late);
	if (round % async_every == 0)
		CHECK(std::async(std::launch::async, [=] { return log_event(id), round; }).get() == round);
}

int main() {
	for (int i = 0; i < promised; i++)
		futures[i] = promises[i].get_future();
	race(promised, step);
	return finish(&journal, THREADS * (promised + promised / async_every));
}
