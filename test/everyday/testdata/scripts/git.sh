#!/bin/sh -e
export GIT_AUTHOR_DATE='@1000000000 +0000' GIT_COMMITTER_DATE='@1000000000 +0000' GIT_CONFIG_NOSYSTEM=1
git init -q -b main
git config user.name Tester
git config user.email tester@example.com
for commit in 1 2 3; do
	for file in 1 2 3 4; do
		seq "$file" "${commit}000" >"file$file"
	done
	git add .
	git commit -m "Commit $commit"
done
git gc -q
git fsck
git count-objects
git log --stat
git status --short
