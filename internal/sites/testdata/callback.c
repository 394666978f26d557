// A function that has no symbol once stripped, and that nothing calls directly.
void before(void) {}
static void callback(int *word) { __atomic_fetch_add(word, 1, __ATOMIC_SEQ_CST); }
void after(void (**handler)(int *)) { *handler = callback; }
