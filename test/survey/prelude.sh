# Each script of programs.toml follows this.
set -euo pipefail

monitor=()
[ -z "${REPORT-}" ] || monitor=("$HOME/tandem" run --report "$REPORT" --)

# run COMMAND... runs the program that is surveyed. All else in a script runs natively.
run() { "${monitor[@]}" "$@"; }

# chatty COMMAND... is run, for a program whose standard error shows times, ports or process ids.
chatty() { run "$@" 2>>"$TMPDIR/log"; }

# serve COMMAND... starts a server, and waits until it listens on $PORT.
serve() {
	"${monitor[@]}" "$@" >>"$TMPDIR/log" 2>&1 &
	server=$!
	until grep -q "0100007F:$(printf %04X "$PORT") 00000000:0000 0A" /proc/net/tcp; do
		kill -0 $server
		sleep 0.05
	done
}

# stop ends the server, and prints its status.
stop() {
	kill $server
	wait $server && echo stopped || echo "stopped with $?"
}

# fetch URL [OPTION...] gets the files of $IN/tree/text from a proxy of $ORIGIN, eight at a time.
fetch() {
	curl -sS --fail --fail-early --parallel --parallel-max 8 --no-progress-meter "${@:2}" -o '#1.txt' "$1/tree/text/[100-199].txt"
}

# resolve asks a name server about the hosts of $IN/zone, over UDP and TCP.
resolve() {
	for transport in +notcp +tcp; do
		for host in $(seq 1 10 2000); do
			echo "@127.0.0.1 -p $PORT $transport +norecurse +timeout=60 +noall +answer host$host.example.test A"
		done
	done | dig @127.0.0.1 -p "$PORT" -f -
}

