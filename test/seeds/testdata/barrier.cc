// std::barrier starts each thread's way through its tree at a hash of that thread's address.
#include "../../testdata/threads/schedule.h"

#include <barrier>
#include <thread>
#include <unordered_set>
#include <vector>

int main() {
	constexpr int threads = 7, phases = 40;
	int completed = 0;
	std::barrier gate(threads, [&]() noexcept { completed++; });
	std::vector<std::thread> all;
	for (int id = 0; id < threads; id++)
		all.emplace_back([&, id] {
			for (int phase = 0; phase < phases; phase++) {
				log_event(id);
				gate.arrive_and_wait();
				CHECK(completed == phase + 1);
			}
			gate.arrive_and_drop();
		});
	// The same hash must still serve a table.
	std::unordered_set<std::thread::id> ids;
	for (auto &thread : all)
		ids.insert(thread.get_id());
	for (auto &thread : all) {
		CHECK(ids.contains(thread.get_id()));
		thread.join();
	}
	return finish(&journal, threads * phases);
}
