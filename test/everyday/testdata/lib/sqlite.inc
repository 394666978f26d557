# Writes a database in the journal mode $mode, from one process and then from two at once.
sqlite3 db <<END
PRAGMA journal_mode = $mode;
CREATE TABLE t(n INTEGER PRIMARY KEY, noise);
INSERT INTO t SELECT value, randomblob(20) FROM generate_series(1, 2000);
BEGIN; DELETE FROM t; ROLLBACK;
END
append() {
	for _ in 1 2 3 4 5; do
		echo 'INSERT INTO t(noise) VALUES (random());'
	done | sqlite3 -bail -cmd '.timeout 30000' db
}
append &
append
wait $!
sqlite3 db 'SELECT count(*), sum(n) FROM t; PRAGMA integrity_check; PRAGMA journal_mode;'
