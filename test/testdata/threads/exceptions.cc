// Exceptions that unwind through locks in several threads at once, and pass between threads.
#include "schedule.h"

#include <mutex>
#include <stdexcept>
#include <string>

static std::mutex mutex;
static std::exception_ptr latest;
static history throwers;

[[gnu::noinline]] static void throw_holding_lock(int id) {
	std::lock_guard guard(mutex);
	record(&throwers, id);
	throw std::runtime_error(std::to_string(id));
}

static std::exception_ptr swap_latest(std::exception_ptr mine) {
	std::lock_guard guard(mutex);
	latest.swap(mine);
	return mine;
}

static void step(int id, int) {
	std::exception_ptr other;
	try {
		throw_holding_lock(id);
	} catch (const std::runtime_error &error) {
		CHECK(std::stoi(error.what()) == id);
		other = swap_latest(std::current_exception());
	}
	try {
		if (other)
			std::rethrow_exception(other);
	} catch (const std::exception &error) {
		CHECK(std::stoi(error.what()) < THREADS);
	}
}

int main() {
	race(ROUNDS / 2, step);
	return finish(&throwers, THREADS * ROUNDS / 2);
}
