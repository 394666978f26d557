package servers

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"tandem/test/harness"
)

func TestMemcached(t *testing.T) {
	verified := regexp.MustCompile(`cmd_get: [1-9]\d*\ncmd_set: [1-9]\d*\nget_misses: 0\nverify_misses: 0\nverify_failed: 0\n`)
	slap := func(s *server, limit string) {
		r := s.client("memcaslap", "-s", s.address, "--threads=1", "--concurrency="+connections,
			limit, "--verify=1", "--win_size=1k", "--fixed_size=256").Silent()
		r.Require(verified.MatchString(r.Stdout) && !strings.Contains(r.Stdout, "ERROR"), "requests failed")
	}
	bothWays(t, "balanced", func(s *server) {
		// It refuses to run as root, and ignores -u otherwise.
		s.start("memcached", "-t4", "-l", "127.0.0.1", "-p", s.port, "-m", "256", "-u", "nobody")
		s.withstand(func(d time.Duration) {
			slap(s, "--execute_number="+strconv.Itoa(batch))
			if d > 0 {
				slap(s, "--time="+seconds(d))
			}
		})
		s.stopParallel()
	})
}

// stopParallel is stop, for a server whose threads must have run side by side.
func (s *server) stopParallel() {
	if r := s.stop(); !s.native {
		r.Require(r.Report().Agent == "secure-woc", "it ran under %s", r.Report().Agent)
	}
}

// Its threads for eviction, crawling and moving pages then work beside those that serve.
func TestMemcachedOutOfRoom(t *testing.T) {
	harness.Repeat(t, 100, func(t *testing.T) {
		s := newServer(t, false, 0)
		s.start("memcached", "-t4", "-l", "127.0.0.1", "-p", s.port, "-m", "4", "-o", "slab_automove=2", "-u", "nobody")
		for _, size := range []string{"6000", "2000"} {
			s.client("memcaslap", "-s", s.address, "--threads=1", "--concurrency="+connections, "--win_size=1k", "--execute_number=10000", "--fixed_size="+size)
			s.client("memcdump", "--servers="+s.address)
		}
		r := s.client("memcstat", "--servers="+s.address)
		r.Require(regexp.MustCompile(`\sevictions: [1-9]`).MatchString(r.Stdout), "nothing was evicted")
		s.client("memcflush", "--servers="+s.address)
		s.stopParallel()
	})
}

func (s *server) startRedis(settings ...string) {
	s.start(append([]string{"redis-server", "--bind", "127.0.0.1", "--port", s.port, "--save", ""}, settings...)...)
}

func (s *server) askRedis(args ...string) string {
	return s.client(append([]string{"redis-cli", "-e", "-p", s.port}, args...)...).Stdout
}

// These settings give work to each of its threads: reading, writing, freeing and syncing.
func TestRedisWithAllItsThreads(t *testing.T) {
	harness.Repeat(t, 100, func(t *testing.T) {
		s := newServer(t, false, 0)
		s.startRedis("--io-threads", "2", "--io-threads-do-reads", "yes", "--appendonly", "yes", "--lazyfree-lazy-user-del", "yes")
		for _, command := range []string{"del myset", "flushall async", "bgrewriteaof"} {
			s.client("redis-benchmark", "-p", s.port, "-c", connections, "-n", "160", "-r", "100000", "-t", "set,sadd", "-q").Silent()
			s.askRedis(strings.Fields(command)...)
		}
		s.Await("Background AOF rewrite finished successfully")
		s.Until("a thread to have freed objects", func() bool { return !strings.Contains(s.askRedis("info"), "lazyfreed_objects:0") })
		s.stopParallel()
	})
}

func TestRedis(t *testing.T) {
	bothWays(t, "fast", func(s *server) {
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
		if counter := s.askRedis("get", "counter:__rand_int__"); counter != strconv.Itoa(increments)+"\n" {
			s.t.Errorf("the counter is %q after %d increments", counter, increments)
		}

		s.askRedis("bgsave")
		s.Await("Background saving terminated with success")
		r := s.client("redis-check-rdb", "dump.rdb")
		r.Require(strings.Contains(r.Stdout, " 2 keys read"), "the dump lacks the string or the counter")
		s.stopParallel()
	})
}
