// The builtins as C++, where the header has templates in place of macros.
#include "builtins.c"
