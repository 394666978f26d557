package sandboxes

import (
	"context"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"tandem/test/harness"
)

// forEachSandbox runs a test with a way to put a command in each kind. The command works in dir.
func forEachSandbox(t *testing.T, test func(t *testing.T, caller []string, dir string)) {
	t.Run("systemd", func(t *testing.T) {
		caller := filter(t, "allow", kills, callsOfUnit(t)...)
		harness.Repeat(t, 10, func(t *testing.T) { test(t, caller, harness.PublicDir(t)) })
	})
	t.Run("podman", func(t *testing.T) {
		if os.Geteuid() != 0 {
			t.Skip("only root can start this container")
		}
		harness.Repeat(t, 10, func(t *testing.T) {
			dir := harness.PublicDir(t)
			test(t, []string{harness.Abs(t, "testdata/in-container"), dir, "--cap-add=SYS_PTRACE", "--"}, dir)
		})
	})
}

func get(client *http.Client, url string) string {
	reply, err := client.Get(url)
	if err != nil {
		return err.Error()
	}
	defer reply.Body.Close()
	body, _ := io.ReadAll(reply.Body) // A part of it is not what is wanted either.
	return string(body)
}

// load makes requests on eight connections at a time.
func load(t *testing.T, client *http.Client, url, wanted string) {
	each := 200
	if harness.Soaking() {
		each = 5000
	}
	var clients sync.WaitGroup
	for range 8 {
		clients.Go(func() {
			for range each {
				if got := get(client, url); !strings.HasPrefix(got, wanted) {
					t.Errorf("got %q, want %q", got, wanted)
					return
				}
			}
		})
	}
	clients.Wait()
}

func TestTheExampleServer(t *testing.T) {
	forEachSandbox(t, func(t *testing.T, caller []string, dir string) {
		server := harness.Cmd(harness.Compile(t, "../../example/server.c"))
		server.Caller, server.Dir = caller, dir
		p := server.Start(t)
		url := p.Await("\n")
		client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: time.Minute}
		load(t, client, url+"/5/hello", "hello")
		leaked := get(client, url+"/42/hello")
		p.Wait().Ended(harness.StatusDiverged).Said("leaking a pointer").Require(!strings.Contains(leaked, "swordfish"), "it has sent %q", leaked)
	})
}

func TestTheUnitsNginx(t *testing.T) {
	forEachSandbox(t, func(t *testing.T, caller []string, dir string) {
		server := harness.Cmd("sh", "-c", `nginx -p . -e stderr -c "$0" & read -r _; kill -QUIT $!; wait $!`, harness.Abs(t, "../../example/nginx.conf"))
		server.Caller, server.Dir = caller, dir
		p := server.With("--on-divergence", "process").Start(t)
		client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 8, DialContext: func(context.Context, string, string) (net.Conn, error) {
			return net.Dial("unix", filepath.Join(dir, "socket"))
		}}, Timeout: time.Minute}
		p.Until("nginx to serve", func() bool { return strings.HasPrefix(get(client, "http://localhost/"), "served") })
		load(t, client, "http://localhost/", "served by worker")
		client.CloseIdleConnections()
		p.Wait().Succeeded().Silent()
	})
}
