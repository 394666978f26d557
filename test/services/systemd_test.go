package services

import (
	"io"
	"net"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"tandem/test/harness"
)

// patience only tells a hang from slowness.
const patience = time.Minute

func TestNotifyReloadAndStop(t *testing.T) {
	harness.BothWays(t, 30, func(t *testing.T, start harness.Starter) {
		path := filepath.Join(t.TempDir(), "notify")
		manager, err := net.ListenPacket("unixgram", path)
		harness.Check(t, err)
		defer manager.Close()
		harness.Check(t, manager.SetDeadline(time.Now().Add(patience)))
		expect := func(want string) {
			t.Helper()
			message := make([]byte, 100)
			if n, _, err := manager.ReadFrom(message); err != nil || string(message[:n]) != want {
				t.Fatalf("got the notification %q (%v), want %q", message[:n], err, want)
			}
		}

		command := harness.Program(t, "service")
		command.Env = []string{"NOTIFY_SOCKET=" + path}
		command.Caller = []string{"sh", "-c", `WATCHDOG_PID=$$ exec "$@"`, "sh"}
		p := start(command, t)
		expect("READY=1")
		expect("WATCHDOG=1")
		p.Signal(syscall.SIGHUP)
		expect("RELOADING=1")
		p.Signal(syscall.SIGTERM)
		expect("STOPPING=1")
		p.Wait().Succeeded().Silent()
	})
}

func TestSocketActivation(t *testing.T) {
	harness.BothWays(t, 30, func(t *testing.T, start harness.Starter) {
		path := filepath.Join(t.TempDir(), "socket")
		command := harness.Program(t, "service")
		command.Caller = []string{"systemd-socket-activate", "--listen", path, "--fdname", "door", "--setenv", "XDG_CACHE_HOME"}
		p := start(command, t)
		var client net.Conn
		p.Until("the socket", func() bool {
			client, _ = net.Dial("unix", path)
			return client != nil
		})
		defer client.Close()
		harness.Check(t, client.SetDeadline(time.Now().Add(patience)))
		if reply, err := io.ReadAll(client); string(reply) != "served by door\n" {
			t.Fatalf("got the reply %q (%v)", reply, err)
		}
		p.Signal(syscall.SIGTERM)
		p.Wait().Succeeded()
	})
}

func TestAnotherProcessesSocketsStayItsOwn(t *testing.T) {
	command := harness.Cmd("printenv", "LISTEN_PID", "LISTEN_PIDFDID", "OTHER_PID")
	command.Env = []string{"LISTEN_PID=1", "LISTEN_PIDFDID=2", "OTHER_PID=3"}
	command.Run(t).Succeeded().Printed("1\n2\n3\n")
}

// awaitDaemon waits until the daemon is ready, and its parent's replicas have gone: tandem's
// one child is then the daemon's follower.
func awaitDaemon(p *harness.Process) {
	p.Await("READY=1\n")
	p.Until("the first process to end", func() bool { return len(harness.Children(p.Pid())) == 1 })
}

func TestDaemonGetsReloadAndStop(t *testing.T) {
	p := harness.Program(t, "service", "daemon").Start(t)
	awaitDaemon(p)
	p.Signal(syscall.SIGHUP)
	p.Await("RELOADING=1\n")
	p.Signal(syscall.SIGTERM)
	p.Wait().Succeeded().Printed("READY=1\nRELOADING=1\nSTOPPING=1\n").Silent()
}
