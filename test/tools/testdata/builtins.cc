// The builtins as C++, where the header has templates in place of macros.
#include "builtins.c"

#ifdef __clang__
#pragma clang diagnostic ignored "-Wc11-extensions"
// libc++ passes these pointers with and without qualifiers.
int op_c11_load(_Atomic(int) *word) { return __c11_atomic_load(word, __ATOMIC_ACQUIRE); }
int op_c11_load_qualified(const volatile _Atomic(int) *word) { return __c11_atomic_load(word, __ATOMIC_ACQUIRE); }
void op_c11_store(_Atomic(int) *word) { __c11_atomic_store(word, 1, __ATOMIC_RELEASE); }
#endif
