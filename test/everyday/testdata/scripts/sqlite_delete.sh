#!/bin/sh -e
mode=delete
. "${0%/*}/../lib/sqlite.inc"
