#!/bin/bash
# When bash reports a killed job depends on timing, and the report holds a pid.
exec 2>/dev/null
. "${0%/*}/../lib/jobs.inc" || exit

(exit 1) | (exit 2) | true
echo "${PIPESTATUS[@]}"
diff <(seq 3) <(seq 4)
coproc cat
echo to a coprocess >&"${COPROC[1]}"
read -r line <&"${COPROC[0]}"
echo "$line"
kill -KILL $!
wait
read -r -t 0.05 <>fifo || echo "timed out: $?"
echo "$RANDOM $SRANDOM $EPOCHREALTIME $$" >/dev/null

set -m
sleep 100 | sleep 100 &
jobs -r | wc -l
kill -KILL %%
wait $!
echo "killed group: $?"
