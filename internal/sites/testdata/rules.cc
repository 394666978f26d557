// What the C++ library inlines. The names of the cases are as in rules.c.
#include <atomic>
#include <future>
#include <memory>
#include <string>

#define CASE extern "C" __attribute__((noipa, flatten))

CASE const std::string *plain_static_guard(const char *text) {
    static const std::string once(text);
    return &once;
}

// The last owner reads both counts in one load, and skips the atomic ops.
CASE void plain_release(std::shared_ptr<int> *p) { p->reset(); }

CASE bool plain_future_is_ready(std::future<int> *f) {
    return f->wait_for(std::chrono::seconds(1)) == std::future_status::ready;
}

CASE void plain_poll_future(std::future<int> *f) {
    while (f->wait_for(std::chrono::seconds(0)) != std::future_status::ready) {
    }
}
CASE void fulfil(std::promise<int> *p) { p->set_value(1); }

// A loop that ends on a counter which other threads step.
CASE void clear_step(std::atomic<int> *done) { ++*done; }
CASE void plain_work_until_done(const std::atomic<int> *done, void (*work)()) {
    while (!*done)
        work();
}

CASE std::size_t clear_length(const std::string *s) { return s->size(); }

int main() {}
