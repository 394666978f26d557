// What the C++ library inlines. The names of the cases are as in rules.c.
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

CASE std::size_t clear_length(const std::string *s) { return s->size(); }

int main() {}
