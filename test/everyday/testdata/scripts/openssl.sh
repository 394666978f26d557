#!/bin/sh -e
seq 5000 >plain
openssl dgst -sha256 plain
openssl enc -aes-256-cbc -pbkdf2 -k password -in plain | openssl enc -d -aes-256-cbc -pbkdf2 -k password | cmp - plain
openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out key
openssl dgst -sign key -out signature plain
openssl dgst -prverify key -signature signature plain
