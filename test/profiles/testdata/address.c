// Prints an address: of its stack, or with any argument the low bits of one of its code.
#include <stdint.h>
#include <stdio.h>

int main(int argc, char **argv) {
	(void)argv;
	printf("%lx\n", argc > 1 ? (uintptr_t)main & 0xffffffff : (uintptr_t)&argc);
}
