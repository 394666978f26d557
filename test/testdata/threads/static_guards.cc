// Function-local statics and std::call_once, each initialized by whichever thread comes first.
#include "schedule.h"

#include <array>
#include <mutex>
#include <utility>

constexpr int statics = 64;

static int initialize(int id, int n) {
	mingle(4 * n);
	log_event(id);
	return n;
}

template <int N> static int local_static(int id) {
	static int value = initialize(id, N);
	return value;
}

template <int... N> static constexpr auto getters(std::integer_sequence<int, N...>) {
	return std::array{local_static<N>...};
}

static void step(int id, int round) {
	static constexpr auto get = getters(std::make_integer_sequence<int, statics>());
	static std::once_flag flags[statics];
	CHECK(get[round](id) == round);
	std::call_once(flags[round], initialize, id, round);
}

int main() {
	race(statics, step);
	return finish(&journal, 2 * statics);
}
