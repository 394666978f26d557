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

// toolbox returns a value for PATH that has only the named programs.
func toolbox(t *testing.T, names string) string {
	t.Helper()
	dir := harness.PublicDir(t)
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
	return harness.Command{Args: args, Caller: caller, Dir: harness.PublicDir(t)}
}
