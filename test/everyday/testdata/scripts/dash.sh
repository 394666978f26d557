#!/bin/dash
. "${0%/*}/../lib/jobs.inc"
