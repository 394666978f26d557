// Package install meets tandem as a new user does: it installs it, follows the README, and tries
// it in odd surroundings. None of that depends on the policy.
package install

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tandem/test/harness"
)

const checkout = "../.."

func TestMain(m *testing.M) { harness.Main(m) }

// publicDir returns a new folder that other users can enter, unlike t.TempDir.
func publicDir(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "tandem-install-")
	harness.Check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	harness.Check(t, os.Chmod(dir, 0o755))
	return dir
}

// toolbox returns a value for PATH that has only the named programs.
func toolbox(t *testing.T, names string) string {
	t.Helper()
	dir := publicDir(t)
	for name := range strings.FieldsSeq(names) {
		path, err := exec.LookPath(name)
		harness.Check(t, err)
		harness.Check(t, os.Symlink(path, filepath.Join(dir, name)))
	}
	return dir
}

// asStranger returns a command that runs without root, HOME or a C compiler.
func asStranger(t *testing.T, args ...string) harness.Command {
	t.Helper()
	caller := []string{"env", "-i", "PATH=" + toolbox(t, "xz id")}
	if os.Geteuid() == 0 {
		caller = slices.Concat(strings.Fields("setpriv --reuid 54321 --regid 54321 --clear-groups"), caller)
	}
	return harness.Command{Args: args, Caller: caller, Dir: publicDir(t)}
}

// tandem returns the command that runs the binary under test with exactly the given arguments.
func tandem(t *testing.T, args ...string) harness.Command {
	t.Helper()
	return harness.Cmd(append([]string{harness.Tandem(t)}, args...)...)
}

// requireOutput requires each of the texts on standard output.
func requireOutput(t *testing.T, r harness.Result, texts ...string) {
	t.Helper()
	for _, text := range texts {
		r.Require(strings.Contains(r.Stdout, text), "want %q in the output", text)
	}
}
