#!/bin/sh -e
seq 50 >file
for digit in 1 2 3 4 5; do
	sed -i "s/$digit/<$digit>/" file
done
sed -i.old '10,$d' file
cat file
ls
