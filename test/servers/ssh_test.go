package servers

import (
	"bytes"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"testing"

	"tandem/test/harness"
)

const sshdConfig = `
ListenAddress %[2]s
HostKey %[1]s/host
AuthorizedKeysFile %[1]s/client.pub
PidFile none
StrictModes no
PasswordAuthentication no
KbdInteractiveAuthentication no
PermitUserRC no
Subsystem sftp /usr/lib/openssh/sftp-server
`

// sshd sends stale pointers from the process that reads the network to its parent, over a socket pair.
func TestSSHServesLoginsAndACopy(t *testing.T) {
	harness.NotUnderStrict(t, "that policy compares the bytes that sshd sends to itself")
	if os.Geteuid() == 0 {
		// Its service makes this folder, to which it confines that process.
		harness.Check(t, os.MkdirAll("/run/sshd", 0o755))
	}
	t.Run("native", func(t *testing.T) { serveSSH(newServer(t, true, 0)) })
	t.Run("tandem", func(t *testing.T) {
		harness.Repeat(t, 100, func(t *testing.T) {
			r := serveSSH(newServer(t, false, 0))
			report := r.Report()
			r.Require(report.Diversity == "full" && len(report.Weakened) == 0, "want full diversity and no weakening, got %+v", report)
		})
	})
}

func serveSSH(s *server) harness.Result {
	self, err := user.Current()
	harness.Check(s.t, err)
	for _, key := range []string{"host", "client"} {
		s.client("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
	}
	config := harness.WriteFile(s.t, s.dir, "sshd_config", fmt.Appendf(nil, sshdConfig, s.dir, s.address))
	harness.WriteFile(s.t, s.dir, "known", []byte("server "+harness.ReadFile(s.t, filepath.Join(s.dir, "host.pub"))))
	s.start("/usr/sbin/sshd", "-D", "-e", "-f", config)

	options := []string{"-F", "none", "-i", "client", "-o", "Port=" + s.port, "-o", "BatchMode=yes", "-o", "IdentityAgent=none",
		"-o", "HostKeyAlias=server", "-o", "UserKnownHostsFile=known", "-o", "KexAlgorithms=curve25519-sha256"}
	connect := func(client string, args ...string) harness.Result {
		return s.client(slices.Concat([]string{client}, options, args)...)
	}
	host := self.Username + "@127.0.0.1"
	connect("ssh", host, "id -un").Printed(self.Username + "\n")
	if os.Geteuid() == 0 { // Otherwise sshd may be unable to hand over a terminal.
		connect("ssh", "-tt", host, "tty").Shows("/dev/pts/")
	} else {
		connect("ssh", host, "echo again").Printed("again\n")
	}

	content := bytes.Repeat([]byte("a line of the file that is copied\n"), 1<<13)
	harness.WriteFile(s.t, s.dir, "original", content)
	harness.WriteFile(s.t, s.dir, "batch", fmt.Appendf(nil, "put original %[1]s/sent\nget %[1]s/sent fetched\n", s.dir))
	connect("sftp", "-b", "batch", host)
	if harness.ReadFile(s.t, filepath.Join(s.dir, "fetched")) != string(content) {
		s.t.Error("the copy differs from the original")
	}
	return s.stop()
}
