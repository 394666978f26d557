#!/bin/sh -e
mkdir -p a/b
seq 20000 >a/numbers
cp -a a copy
mv copy/numbers copy/moved
ln a/numbers a/hard
ln -s numbers a/soft
chmod 640 a/numbers
touch -d '2001-02-03 04:05:06 UTC' a/numbers
truncate -s 1M a/sparse
stat -c '%n %s %a %h %Y' a/numbers
ls -l a >/dev/null
ls -RF .
readlink a/soft
sort -rn a/numbers | cut -c 1-2 | uniq -c | tail -n 3
shuf a/numbers | sort -n | sha256sum
split -l 8000 a/numbers part
wc -l part*
dd if=a/numbers bs=4k skip=2 count=1 status=none | base64 | md5sum
date -u -d @86400
rm "$(mktemp -p .)"
timeout 0.05 sleep 100 || echo "timeout: $?"
id -u
uname -s
nproc
df . >/dev/null
du -s . >/dev/null
rm -r a copy
ls
