package servers

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"tandem/test/harness"
)

// cluster is PostgreSQL's data, and the socket of its server, in a folder of their own.
type cluster struct {
	t        *testing.T
	bin, dir string
	caller   []string
}

func newCluster(t *testing.T) cluster {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if len(found) == 0 {
		t.Fatal("postgresql is not installed; run make deps")
	}
	c := cluster{t: t, bin: filepath.Dir(found[0]), dir: harness.PublicDir(t)}
	if os.Geteuid() == 0 {
		// It refuses to run as root. The capability lets tandem reach its own files, which are root's.
		const nobody = 65534
		id := strconv.Itoa(nobody)
		harness.Check(t, os.Chown(c.dir, nobody, nobody))
		c.caller = []string{"setpriv", "--reuid", id, "--regid", id, "--clear-groups", "--pdeathsig", "keep",
			"--inh-caps=+dac_override", "--ambient-caps=+dac_override"}
	}
	return c
}

func (c cluster) command(program string, args ...string) harness.Command {
	return harness.Command{Args: append([]string{filepath.Join(c.bin, program)}, args...), Caller: c.caller, Dir: c.dir,
		Env: []string{"PGDATA=" + c.dir + "/data", "PGHOST=" + c.dir, "PGDATABASE=postgres"}, Deadline: 2 * spareTime}
}

func (c cluster) client(program string, args ...string) harness.Result {
	c.t.Helper()
	return c.command(program, args...).Native(c.t).Succeeded()
}

// serve runs the server for as long as use takes, and then has it shut down cleanly.
func (c cluster) serve(start harness.Starter, use func()) harness.Result {
	server := start(c.command("postgres", "-k", c.dir, "-c", "listen_addresses="), c.t)
	server.Until("the server to be ready", func() bool {
		state, _ := os.ReadFile(filepath.Join(c.dir, "data", "postmaster.pid"))
		return strings.Contains(string(state), "\nready")
	})
	defer func() {
		if c.t.Failed() {
			server.Signal(syscall.SIGQUIT)
			c.t.Log(server.Wait())
		}
	}()
	use()
	server.Signal(syscall.SIGINT)
	return server.Wait().Succeeded()
}

func TestPostgreSQLKeepsItsDataIntact(t *testing.T) {
	harness.NotUnderStrict(t, "that policy refuses its shared memory, and compares the stale bytes in its files")
	const balanced = "select count(*), sum(delta) = (select sum(abalance) from pgbench_accounts) from pgbench_history"
	harness.Repeat(t, 20, func(t *testing.T) {
		c := newCluster(t)
		c.command("initdb", "--data-checksums", "--auth=trust", "--no-sync").Run(t).Succeeded().Said("weakened", "to the leader")
		served := c.serve(harness.Command.Start, func() {
			c.client("pgbench", "--initialize", "--quiet")
			c.client("pgbench", "--client=4", "--transactions=50").Shows("processed: 200/200")
		})
		served.Require(served.Report().Diversity == "full" && served.SerialNotices() == 1, "want full diversity, and its processes to take turns")
		c.client("pg_controldata").Shows("shut down\n")
		c.client("pg_checksums", "--check").Shows("Bad checksums:  0")
		c.serve(harness.Command.StartNative, func() { c.client("psql", "-XAtc", balanced).Printed("200|t\n") })
	})
}
