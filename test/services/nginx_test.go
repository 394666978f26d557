package services

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"tandem/test/harness"
)

// corrupt changes a string of nginx's in one process, as an exploit that fits one layout would.
func corrupt(t *testing.T, pid int, text string) {
	t.Helper()
	memory, err := os.OpenFile(fmt.Sprintf("/proc/%d/mem", pid), os.O_RDWR, 0)
	harness.Check(t, err)
	defer memory.Close()
	changed := false
	for _, m := range harness.Mappings(t, pid) {
		if !strings.HasSuffix(m.Name, "/nginx") {
			continue
		}
		start, content := int64(m.Start), make([]byte, m.End-m.Start)
		_, err = memory.ReadAt(content, start)
		harness.Check(t, err)
		if bytes.Contains(content, []byte(text)) {
			_, err = memory.WriteAt(bytes.ReplaceAll(content, []byte(text), []byte(strings.ToUpper(text))), start)
			harness.Check(t, err)
			changed = true
		}
	}
	if !changed {
		t.Fatalf("nginx has no %q", text)
	}
}

func TestNginxReplacesADivergedWorker(t *testing.T) {
	dir := t.TempDir()
	server := harness.Cmd("nginx", "-p", dir, "-e", "stderr", "-c", harness.Abs(t, "../../example/nginx.conf")).With("--on-divergence", "process")
	client := harness.Cmd("curl", "--silent", "--unix-socket", "socket", "http://localhost/")
	server.Dir, client.Dir = dir, dir
	p := server.Start(t)
	p.Until("nginx to serve", func() bool { return client.Native(t).Status == 0 })

	const attacks = 3
	for range attacks {
		worker := client.Native(t).Succeeded().Stdout
		// Tandem is the parent of every follower.
		children := harness.Children(p.Pid())
		follower := slices.IndexFunc(children, func(pid int) bool {
			return strings.Contains(harness.ReadFile(t, fmt.Sprintf("/proc/%d/cmdline", pid)), "worker process")
		})
		corrupt(t, children[follower], "Server: nginx")
		const emptyReply = 52
		client.Native(t).Ended(emptyReply).Printed("")
		r := client.Native(t).Succeeded()
		r.Require(r.Stdout != worker, "the old worker is still serving")
	}
	p.Signal(syscall.SIGQUIT)
	r := p.Wait().Succeeded()
	r.Require(strings.Count(r.Stderr, "exited on signal 9") == attacks && len(r.Report().Divergences) == attacks, "want %d workers killed and reported", attacks)
}
