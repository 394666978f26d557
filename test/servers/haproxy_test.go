package servers

import (
	"strings"
	"testing"

	"tandem/test/harness"
)

// startHAProxy runs a master and a worker with two threads, as Debian's unit does. It returns the page's URL.
func (s *server) startHAProxy(scheme string) string {
	listenOptions := ""
	if scheme == "https" {
		s.certify()
		both := harness.ReadFile(s.t, s.dir+"/certificate.pem") + harness.ReadFile(s.t, s.dir+"/key.pem")
		listenOptions = "ssl alpn h2,http/1.1 crt " + harness.WriteFile(s.t, s.dir, "both.pem", []byte(both))
	}
	s.start("haproxy", "-W", "-db", "-f", s.configure("haproxy.cfg", "old", listenOptions))
	return scheme + "://" + s.address + "/page"
}

func (s *server) stopHAProxy() {
	r := s.stop()
	r.Require(strings.Contains(r.Stderr, "exited with code 143"), "the worker did not last until it was told to stop")
	if !s.native {
		r.Require(r.Report().Diversity == "full" && len(r.Report().Weakened) == 0, "it was weakened")
	}
}

const heapsDiffer = "its replicas' heaps grow differently, which that policy does not allow"

func TestHAProxy(t *testing.T) {
	harness.NotUnderStrict(t, heapsDiffer)
	bothWays(t, "balanced", func(s *server) {
		s.withstandClients(s.startHAProxy("http"))
		s.stopHAProxy()
	})
}

// How its heaps differ is settled as it starts, by when its Lua collects garbage.
func TestHAProxyServesAfterEveryStart(t *testing.T) {
	harness.NotUnderStrict(t, heapsDiffer)
	for _, scheme := range []string{"http", "https"} {
		t.Run(scheme, func(t *testing.T) {
			harness.Repeat(t, 100, func(t *testing.T) {
				s := newServer(t, false, 0)
				url := s.startHAProxy(scheme)
				s.fetchBatch(url)
				s.fetch(url).Printed(pages["old"])
				s.stopHAProxy()
			})
		})
	}
}
