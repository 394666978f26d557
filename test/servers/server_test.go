// Package servers checks that Debian's servers, under tandem, serve their stock clients.
package servers

import (
	"fmt"
	"net"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"tandem/test/harness"
)

const (
	connections = "16"
	// spareTime is added to a deadline for everything but the timed load.
	spareTime = 4 * time.Minute
)

func TestMain(m *testing.M) { harness.Main(m) }

// A server has a folder and a loopback port of its own.
type server struct {
	*harness.Process
	t             *testing.T
	native        bool
	watched       bool // for leaks
	dir           string
	address, port string
	loadTime      time.Duration // zero if the load is only a number of requests
}

// bothWays runs a test against a native server, briefly, and against one under tandem.
// Watching for leaks is dear, so unless the run is exhaustive it is done under one policy.
func bothWays(t *testing.T, watchedUnder string, test func(*server)) {
	watched := harness.Policy() == watchedUnder || harness.Exhaustive() || harness.Duration(t, 0, 0) > 0
	t.Run("native", func(t *testing.T) { test(newServer(t, true, 0)) })
	t.Run("tandem", func(t *testing.T) {
		harness.Repeat(t, 1, func(t *testing.T) {
			s := newServer(t, false, harness.Duration(t, 0, 10*time.Minute))
			s.watched = watched
			test(s)
		})
	})
}

func newServer(t *testing.T, native bool, loadTime time.Duration) *server {
	dir := harness.PublicDir(t) // Workers give up root.
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Check(t, err)
	defer listener.Close()
	address := listener.Addr().(*net.TCPAddr)
	return &server{t: t, native: native, dir: dir, address: address.String(), port: strconv.Itoa(address.Port), loadTime: loadTime}
}

func (s *server) command(args []string) harness.Command {
	return harness.Command{Args: args, Dir: s.dir, Deadline: s.loadTime + s.warmUpTime() + spareTime}
}

func (s *server) warmUpTime() time.Duration { return (s.loadTime / 20).Round(time.Second) }

// start returns once the server accepts connections.
func (s *server) start(args ...string) {
	if s.native {
		s.Process = s.command(args).StartNative(s.t)
	} else {
		command := s.command(args)
		if s.watched {
			command.Env = []string{noGarbage}
		}
		s.Process = command.Start(s.t)
	}
	s.Until("the server to listen", func() bool {
		connection, err := net.Dial("tcp", s.address)
		return err == nil && connection.Close() == nil
	})
}

// client runs a native command, which must succeed.
func (s *server) client(args ...string) harness.Result {
	s.t.Helper()
	return s.command(args).Native(s.t).Succeeded()
}

// stop requires a clean end at SIGTERM.
func (s *server) stop() harness.Result {
	// lighttpd exits with 1 if it has not yet seen its last client leave.
	s.Until("the server to close its connections", s.idle)
	s.Signal(syscall.SIGTERM)
	return s.Wait().Succeeded()
}

// idle reports whether the server has closed every connection that it accepted.
func (s *server) idle() bool {
	const localAddress, state, inode, listening = 1, 3, 9, "0A"
	port, _ := strconv.Atoi(s.port)
	for line := range strings.Lines(harness.ReadFile(s.t, "/proc/net/tcp")) {
		socket := strings.Fields(line)
		if socket[localAddress] == fmt.Sprintf("0100007F:%04X", port) && socket[state] != listening && socket[inode] != "0" {
			return false
		}
	}
	return true
}

func seconds(d time.Duration) string { return fmt.Sprintf("%.0fs", d.Seconds()) }
