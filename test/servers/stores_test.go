package servers

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestMemcached(t *testing.T) {
	verified := regexp.MustCompile(`cmd_get: [1-9]\d*\ncmd_set: [1-9]\d*\nget_misses: 0\nverify_misses: 0\nverify_failed: 0\n`)
	slap := func(s *server, limit string) {
		r := s.client("memcaslap", "-s", s.address, "--threads=1", "--concurrency="+connections,
			limit, "--verify=1", "--win_size=1k", "--fixed_size=256").Silent()
		r.Require(verified.MatchString(r.Stdout) && !strings.Contains(r.Stdout, "ERROR"), "requests failed")
	}
	bothWays(t, func(s *server) {
		// It refuses to run as root, and ignores -u otherwise.
		s.start("memcached", "-t4", "-l", "127.0.0.1", "-p", s.port, "-m", "256", "-u", "nobody")
		s.withstand(func(d time.Duration) {
			slap(s, "--execute_number="+strconv.Itoa(batch))
			if d > 0 {
				slap(s, "--time="+seconds(d))
			}
		})
		s.stop()
	})
}

func (s *server) startRedis() {
	s.start("redis-server", "--bind", "127.0.0.1", "--port", s.port, "--save", "")
}

func TestRedis(t *testing.T) {
	bothWays(t, func(s *server) {
		ask := func(args ...string) string {
			return s.client(append([]string{"redis-cli", "-e", "-p", s.port}, args...)...).Stdout
		}
		s.startRedis()

		const commands = 5
		increments := 0
		s.withstand(func(d time.Duration) {
			for end, more := time.Now().Add(d), true; more; more = time.Now().Before(end) {
				// It exits with 1 at the first error.
				s.client("redis-benchmark", "-p", s.port, "-c", connections, "-n", strconv.Itoa(batch/commands),
					"-t", "set,get,incr,lpush,lpop", "-q").Silent()
				increments += batch / commands
			}
		})
		if counter := ask("get", "counter:__rand_int__"); counter != strconv.Itoa(increments)+"\n" {
			s.t.Errorf("the counter is %q after %d increments", counter, increments)
		}

		ask("bgsave")
		s.Await("Background saving terminated with success")
		r := s.client("redis-check-rdb", "dump.rdb")
		r.Require(strings.Contains(r.Stdout, " 2 keys read"), "the dump lacks the string or the counter")
		s.stop()
	})
}
