# Pipelines, traps and job control, for any POSIX shell.
trap 'echo exit trap' EXIT
trap 'echo got USR1' USR1

seq 1000 | grep 7 | tr 7 x | sort -r | head -n 3
yes | head -n 2
false | true && echo "last of a pipeline: $?"
echo "nested $(echo "command $(echo substitution)")"
cat <<END | wc -l
a here
document
END
(exit 3) || echo "subshell: $?"
no-such-command 2>/dev/null || echo "missing: $?"
kill -USR1 $$

mkfifo fifo
echo through a fifo >fifo &
cat fifo
wait $!

sleep 100 &
kill -STOP $!
kill -CONT $!
kill -KILL $!
wait $! 2>/dev/null
echo "killed job: $?"

(
	trap 'echo child got TERM; exit 4' TERM
	echo >fifo
	while :; do sleep 0.01; done
) &
read -r _ <fifo
kill -TERM $!
wait $!
echo "trapping job: $?"
