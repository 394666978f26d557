package servers

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"tandem/test/corpus"
	"tandem/test/harness"
)

// pages holds the one page of each document root. Reloading moves from old to new.
var pages = map[string]string{"old": string(corpus.Text(1, 8<<10)), "new": string(corpus.Text(2, 300<<10))}

// configure fills in a configuration file from testdata, and writes the page that it serves.
func (s *server) configure(name, root, listenOptions string) (path string) {
	values := map[string]string{"ADDRESS": s.address, "PORT": s.port, "DIR": s.dir, "ROOT": root, "LISTEN_OPTIONS": listenOptions}
	harness.WriteFile(s.t, s.dir, root+"/page", []byte(pages[root]))
	content := os.Expand(harness.ReadFile(s.t, "testdata/"+name), func(key string) string { return values[key] })
	return harness.WriteFile(s.t, s.dir, name, []byte(content))
}

// certify writes key.pem and certificate.pem.
func (s *server) certify() {
	s.client(strings.Fields("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes " +
		"-subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out certificate.pem")...)
}

func (s *server) fetch(url string) harness.Result {
	return s.client("curl", "-fsS", "--cacert", "certificate.pem", url)
}

func (s *server) fetchBatch(url string) {
	s.client("curl", "--fail", "--fail-early", "--no-progress-meter", "--cacert", "certificate.pem", "--parallel",
		"--parallel-max", connections, "--output", os.DevNull, fmt.Sprintf("%s?[1-%d]", url, batch)).Silent()
}

// withstandClients uses two: curl can stop after a number of requests, and wrk only after a time.
func (s *server) withstandClients(url string) {
	s.fetch(url).Printed(pages["old"])
	s.withstand(func(d time.Duration) {
		s.fetchBatch(url)
		if d > 0 {
			s.wrk(url, d)
		}
	})
	s.wrk(url, time.Second)
	s.fetch(url).Printed(pages["old"])
}

var (
	wrkServed = regexp.MustCompile(`\b[1-9]\d* requests in`)
	wrkFailed = regexp.MustCompile(`Socket errors|Non-2xx`)
)

// wrk loads the server for the given time, or for longer if the machine is too slow to serve a
// request in it. No request may fail.
func (s *server) wrk(url string, d time.Duration) {
	s.Until("wrk to be served", func() bool {
		r := s.client("wrk", "-t1", "-c"+connections, "-d"+seconds(d), "--timeout", "30s", url)
		d += time.Second
		return wrkServed.MatchString(r.Require(!wrkFailed.MatchString(r.Stdout), "requests failed").Stdout)
	})
}

func TestNginx(t *testing.T) {
	for _, scheme := range []string{"http", "https"} {
		listenOptions := map[string]string{"https": "ssl"}[scheme]
		watchedUnder := map[string]string{"http": "balanced", "https": "fast"}[scheme]
		t.Run(scheme, func(t *testing.T) {
			bothWays(t, watchedUnder, func(s *server) {
				s.certify()
				s.start("nginx", "-p", s.dir, "-e", "stderr", "-c", s.configure("nginx.conf", "old", listenOptions))
				url := scheme + "://" + s.address + "/page"
				s.withstandClients(url)

				s.configure("nginx.conf", "new", listenOptions)
				s.Signal(syscall.SIGHUP)
				s.Until("the new configuration", func() bool { return s.fetch(url).Stdout == pages["new"] })

				// The master outlives a worker that crashes, and says so only here.
				r := s.stop()
				r.Require(!regexp.MustCompile(`\[(error|crit|alert|emerg)\]`).MatchString(r.Stderr), "nginx logged an error")
			})
		})
	}
}

func TestLighttpd(t *testing.T) {
	bothWays(t, "strict", func(s *server) {
		s.start("lighttpd", "-D", "-f", s.configure("lighttpd.conf", "old", ""))
		s.withstandClients("http://" + s.address + "/page")
		s.stop()
	})
}
