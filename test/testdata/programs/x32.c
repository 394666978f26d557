// A program for x32 that needs no library.
void _start(void) { __asm__ volatile("syscall" : : "a"(0x40000000 + 60 /* exit */), "D"(0)); }
