// libstdc++'s headers decide from bare atomic loads whether to wake, to sleep, or to share.
#include "../../testdata/threads/schedule.h"

#include <atomic>
#include <chrono>
#include <memory>
#include <semaphore>
#include <thread>

constexpr int rounds = 300;

// A waiter comes and goes all the time, so each notification finds another number of them.
template <typename Word> static void take_turns() {
	std::atomic<Word> turn{0};
	auto player = [&](Word own) {
		for (int round = 0; round < rounds; round++) {
			turn.wait(!own);
			log_event(own);
			turn.store(!own, std::memory_order_release);
			turn.notify_all();
		}
	};
	std::jthread first(player, 0), second(player, 1);
}

// Each flag is taken by one player and given by the other.
static void pass_flags() {
	std::atomic_flag flags[2];
	flags[1].test_and_set();
	auto player = [&](int own) {
		for (int round = 0; round < rounds; round++) {
			flags[own].wait(true);
			flags[own].test_and_set();
			log_event(own);
			flags[!own].clear();
			flags[!own].notify_one();
		}
	};
	std::jthread first(player, 0), second(player, 1);
}

static void count_with_a_timeout() {
	std::counting_semaphore<rounds> ready(0);
	std::jthread taker([&] {
		for (int taken = 0; taken < rounds;)
			taken += ready.try_acquire_for(std::chrono::microseconds(200));
	});
	for (int round = 0; round < rounds; round++)
		ready.release();
}

static void lock_a_weak_pointer() {
	auto owner = std::make_shared<int>(1);
	auto user = [weak = std::weak_ptr(owner)](int id) {
		for (int round = 0; round < rounds; round++) {
			auto held = weak.lock();
			log_event(id + 2 * (held.use_count() > 2));
		}
	};
	std::jthread first(user, 0), second(user, 1);
}

int main() {
	take_turns<int>();
	take_turns<char>();
	pass_flags();
	count_with_a_timeout();
	lock_a_weak_pointer();
	return finish(&journal, 8 * rounds);
}
