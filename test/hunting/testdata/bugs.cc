// Plants the bug that the first argument names, and prints its bytes in the way that the second does.
// A comment marks each line that a test looks for.
#include <cassert>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <sstream>
#include <string>
#include <thread>
#include <unistd.h>

#define APART __attribute__((noipa))
#define WORD(size) (size > 16 ? 16 / sizeof(long) : 0) // the one that holds a pointer

static std::string way;

// A macro, so that each bug has lines of its own.
#define SHOW(bytes, size)                                                                                              \
  do {                                                                                                                 \
    if (way == "fwrite")                                                                                               \
      fwrite(bytes, 1, size, stdout);                                                                                  \
    else if (way == "printf")                                                                                          \
      printf("got %lx\n", static_cast<const long *>(static_cast<const void *>(bytes))[WORD(size)]);                    \
    else if (way == "cout")                                                                                            \
      std::cout.write(static_cast<const char *>(static_cast<const void *>(bytes)), size);                              \
    else if (way == "unsynced")                                                                                        \
      std::cout << "got " << static_cast<const long *>(static_cast<const void *>(bytes))[WORD(size)] << '\n';          \
    else if (way == "string")                                                                                          \
      gathered.write(static_cast<const char *>(static_cast<const void *>(bytes)), size);                               \
    else if (write(1, bytes, size) < 0)                                                                                \
      exit(1);                                                                                                         \
  } while (0)

static std::ostringstream gathered;

APART static void release(void *block) {
  free(block); // freed
}

APART static void use_after_free() {
  char *name = static_cast<char *>(calloc(1, 16));
  release(name);
  SHOW(name, 16); // use_after_free
}

struct record {
  char name[16];
  record *next;
  long count;
};

APART static size_t trusted(size_t length) { return length; }

APART static void over_read() {
  static record first = {"a name of some", nullptr, 7}, second;
  first.next = &second;
  char reply[sizeof first];
  memcpy(reply, first.name, trusted(sizeof first)); // over_read
  SHOW(reply, sizeof reply);
}

APART static void leave_pointers() {
  void *volatile words[64];
  for (auto &word : words)
    word = const_cast<void **>(words); // left
}

APART static void fill_partly(record *r) { strcpy(r->name, "fifteen letters"); }

APART static void uninitialised() {
  record r;
  fill_partly(&r);
  SHOW(&r, sizeof r); // uninitialised
}

APART static void deeper(void (*bug)()) {
  volatile char room[96];
  room[0] = 0;
  bug();
  room[1] = room[0];
}

APART static void overwritten_pointer(char filler) {
  static void (*volatile callback)() = leave_pointers;
  memset(const_cast<void (**)()>(&callback), filler, sizeof callback);
  callback(); // overwritten_pointer
  puts("returned");
}

APART static void null_store(int *at) {
  *at = 1; // null_store
}

APART static void failed_assertion(int count) {
  assert(count == 0); // failed_assertion
}

APART static void wait_in_thread(int ready) {
  char byte = 0;
  if (write(ready, &byte, 1) == 1)
    pause();
  exit(1);
}

static volatile long turns;

APART static void compute_in_thread(int ready) {
  char byte = 0;
  for (ssize_t told = write(ready, &byte, 1); told == 1;)
    __atomic_fetch_add(&turns, 1, __ATOMIC_SEQ_CST);
}

static void start_threads() {
  int ends[2];
  if (pipe(ends) != 0)
    exit(1);
  for (auto work : {wait_in_thread, compute_in_thread}) {
    char byte;
    std::thread(work, ends[1]).detach();
    if (read(ends[0], &byte, 1) != 1)
      exit(1);
  }
}

int main(int argc, char **argv) {
  const std::string bug = argv[1];
  way = argv[2];
  if (way == "unsynced")
    std::ios::sync_with_stdio(false);
  if (argc > 3)
    start_threads();
  // The input comes first, so its length decides where the stream is flushed.
  std::string input;
  std::getline(std::cin, input);
  if (input == "honest")
    return 0;
  if (way != "write")
    std::cout << input;

  if (bug == "use_after_free") {
    use_after_free();
  } else if (bug == "over_read") {
    over_read();
  } else if (bug == "uninitialised") {
    leave_pointers();
    deeper(uninitialised);
  } else if (bug == "overwritten_pointer") {
    overwritten_pointer(input.empty() ? 'A' : input[0]);
  } else if (bug == "failed_assertion") {
    failed_assertion(argc);
  } else {
    if (bug == "handled")
      signal(SIGSEGV, [](int) { _exit(3); });
    if (bug == "killed")
      kill(getpid(), SIGSEGV);
    null_store(nullptr);
  }
  std::cout << gathered.str() << input;
}
