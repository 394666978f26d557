#!/bin/sh -e
for n in 1 2 3 4; do
	echo "int f$n(int x) { return x * $n; }" >f$n.c
done
cat >main.c <<'END'
#include <stdio.h>
int f1(int), f2(int), f3(int), f4(int);
int main(void) { printf("%d\n", f1(f2(f3(f4(5))))); }
END
echo 'main: main.o f1.o f2.o f3.o f4.o' >Makefile
make -s -j4 CC=gcc CFLAGS=-O2
./main
sha256sum main
make -q
