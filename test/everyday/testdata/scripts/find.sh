#!/bin/sh -e
mkdir -p a/b/c d
for file in a/1.txt a/b/2.txt a/b/c/3.log d/4.txt; do
	echo "$file" >$file
done
ln -s ../d a/link
find . -printf '%y %p\n' | sort
find -L a -name '*.txt' -exec cat {} \; | sort
find . -type f -print0 | xargs -0 -P 3 -n 1 wc -c | sort
find . -name '*.log' -delete
find . -empty
