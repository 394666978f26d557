// Shared and weak pointers to objects that whichever thread lets go last destroys.
#include "schedule.h"

#include <memory>

static thread_local int my_id;

struct Object {
	int value;
	explicit Object(int value) : value(value) {}
	~Object() { log_event(my_id); }
};

static std::shared_ptr<Object> owners[ROUNDS][THREADS];
static std::weak_ptr<Object> watchers[ROUNDS];

static void step(int id, int round) {
	my_id = id;
	std::shared_ptr<Object> copy = owners[round][id];
	owners[round][id].reset();
	CHECK(copy->value == round);
	copy.reset();
	std::shared_ptr<Object> survivor = watchers[round].lock();
	CHECK(!survivor || survivor->value == round);
	log_event(id + THREADS * (survivor != nullptr));
}

int main() {
	for (int round = 0; round < ROUNDS; round++) {
		auto object = std::make_shared<Object>(round);
		watchers[round] = object;
		for (auto &owner : owners[round])
			owner = object;
	}
	race(ROUNDS, step);
	return finish(&journal, (THREADS + 1) * ROUNDS);
}
