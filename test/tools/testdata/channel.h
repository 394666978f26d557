// A one-slot channel. Two source files use it, so the linker discards copies of its functions.
#pragma once

#include <atomic>

template <class T, int Copy> class Channel {
public:
	__attribute__((noinline)) bool offer(T value) {
		if (full.load(std::memory_order_acquire))
			return false;
		slot.store(value, std::memory_order_relaxed);
		full.store(true, std::memory_order_release);
		return true;
	}

	bool take(T &value) {
		if (!full.load(std::memory_order_acquire))
			return false;
		value = slot.load(std::memory_order_relaxed);
		full.store(false, std::memory_order_release);
		return true;
	}

	static int spare;

private:
	std::atomic<bool> full{false};
	std::atomic<T> slot{T()};
};

template <class T, int Copy> int Channel<T, Copy>::spare;

constexpr int items = 300;
void idle(unsigned misses);
void produce(Channel<double, 0> *channel);
