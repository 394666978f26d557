#!/bin/sh -e
mkdir -p tree/inner out
seq 50000 >tree/inner/numbers
ln -s inner/numbers tree/link
tar --sort=name --mtime=@0 -czf tree.tgz tree
sha256sum tree.tgz
tar -tvzf tree.tgz
tar -xzf tree.tgz -C out
diff -r tree out/tree
