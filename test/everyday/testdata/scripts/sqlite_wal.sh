#!/bin/sh -e
mode=wal
. "${0%/*}/../lib/sqlite.inc"
