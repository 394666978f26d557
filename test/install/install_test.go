package install

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"tandem/test/corpus"
	"tandem/test/harness"
)

// buildTime allows for an empty build cache.
const buildTime = 10 * time.Minute

// A clone is a user's copy of the repository, outside the checkout.
type clone struct {
	dir, commit, goPath string
	env                 []string
}

// newClone commits the files as they are now to a new repository, and clones that by its URL.
func newClone(t *testing.T) clone {
	t.Helper()
	harness.Tandem(t) // Building it fills the module cache.
	settings, err := exec.Command("go", "env", "GOCACHE", "GOMODCACHE", "GOROOT").Output()
	harness.Check(t, err)
	paths := strings.Split(string(settings), "\n")
	t.Setenv("PATH", filepath.Join(paths[2], "bin")+":"+os.Getenv("PATH"))
	c := clone{dir: harness.PublicDir(t), goPath: harness.PublicDir(t)}
	c.env = []string{"GOCACHE=" + paths[0], "GOMODCACHE=" + paths[1], "GOPATH=" + c.goPath, "GOPROXY=off", "GOFLAGS=-trimpath"}

	publish := harness.Cmd("sh", "-ec", `origin=$PWD
		(cd "$0" && cp -r .gitignore go.* Makefile README.md cmd docs example internal packaging "$origin")
		git init -q && git add . && git -c user.name=test -c user.email=test@localhost commit -qm test
		git clone -q "file://$origin" "$1" && git rev-parse HEAD`, harness.Abs(t, checkout), c.dir)
	c.commit = strings.TrimSpace(publish.Native(t).Succeeded().Stdout)
	return c
}

// run runs a script in the clone, which must succeed.
func (c clone) run(t *testing.T, path, script string) harness.Result {
	t.Helper()
	return harness.Command{Args: []string{"bash", "-eo", "pipefail", "-c", script}, Dir: c.dir,
		Env: append(slices.Clone(c.env), "PATH="+path), Deadline: buildTime}.Native(t).Succeeded()
}

// requireWorks has another user do the main job with an installed binary.
func (c clone) requireWorks(t *testing.T, installed string) {
	t.Helper()
	binary, err := elf.Open(installed)
	harness.Check(t, err)
	defer binary.Close()
	if binary.Section(".interp") != nil {
		t.Error("the binary is not static")
	}
	asStranger(t, installed, "version").Native(t).Succeeded().Shows(c.commit)
	asStranger(t, installed, "doctor").Native(t).Succeeded().Shows("This machine is ready.")
	who := asStranger(t, installed, "run", "id", "-u").Native(t).Succeeded()
	who.Require(who.Stdout != "0\n", "it ran as root")

	compress := asStranger(t, "xz", "-1", "-T4", "--block-size=64k")
	compress.Input = corpus.Text(1, 512<<10)
	native := compress.Native(t).Succeeded()
	compress.Args = slices.Concat([]string{installed, "run"}, compress.Args)
	compress.Native(t).Succeeded().Printed(native.Stdout).Silent()
}

func TestGoInstall(t *testing.T) {
	c := newClone(t)
	c.run(t, toolbox(t, "go git"), "go install ./cmd/tandem")
	c.requireWorks(t, filepath.Join(c.goPath, "bin", "tandem"))
}

func TestDebianPackage(t *testing.T) {
	c, root := newClone(t), harness.PublicDir(t)
	c.run(t, toolbox(t, "go git make bash dpkg-deb tar gzip sed find xargs cat chmod cut dirname du id md5sum mkdir mktemp realpath rm sort"),
		"git tag v1.2.3 && make deb")
	harness.WriteFile(t, root, "var/lib/dpkg/status", nil)
	// A container's own settings may leave out documentation.
	harness.Cmd("dpkg", "--root", root, "--log", filepath.Join(root, "log"), "--force-not-root", "--path-include=*",
		"--install", filepath.Join(c.dir, "build", "tandem_1.2.3_amd64.deb")).Native(t).Succeeded()
	installed := filepath.Join(root, "usr/bin/tandem")
	c.requireWorks(t, installed)

	inRoot := func(script string) harness.Result {
		t.Helper()
		return harness.Command{Args: []string{"bash", "-eo", "pipefail", "-c", script}, Dir: root}.Native(t).Succeeded().Silent()
	}
	inRoot("usr/bin/tandem header | cmp - usr/include/tandem.h")
	inRoot("test -s usr/share/zsh/vendor-completions/_tandem -a -s usr/share/fish/vendor_completions.d/tandem.fish")
	inRoot("source usr/share/bash-completion/completions/tandem; complete -p tandem").Shows("tandem")
	inRoot("usr/bin/tandem __complete run --on-divergence '' 2>/dev/null").Shows("stop\nprocess\n")
	manual := inRoot("zcat usr/share/man/man1/tandem.1.gz | groff -man -ww -Tascii -P-cbou")
	manual.Shows(slices.Concat(commands(t), flagsOfRun(t))...)

	unit := strings.ReplaceAll(harness.ReadFile(t, filepath.Join(root, "usr/share/doc/tandem/examples/tandem-nginx.service")), "/usr/bin/tandem", installed)
	harness.Check(t, os.WriteFile(filepath.Join(root, "test.service"), []byte(unit), 0o644))
	inRoot("systemd-analyze verify ./test.service")
	start := regexp.MustCompile(`(?s)\nExecStart=(.*?-- )`).FindStringSubmatch(unit)[1]
	inRoot("LOGS_DIRECTORY=. RUNTIME_DIRECTORY=. INVOCATION_ID=run; " + start + "true; test -s run.json -a -s nginx.prom")
}

func TestReadme(t *testing.T) {
	c, script := newClone(t), ""
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(harness.ReadFile(t, checkout+"/README.md"), -1) {
		script += block[1]
	}
	c.env = append(c.env, "TMPDIR="+t.TempDir())
	r := c.run(t, toolbox(t, "go")+":/usr/bin:/bin", script)
	native, protected, _ := strings.Cut(r.Stdout, "== Under tandem")
	r.Require(strings.Contains(native, "swordfish") && !strings.Contains(protected, "swordfish"), "want the password to leak natively, and only so")
	for _, want := range []string{"got 5 bytes: hello", "got 0 bytes", "leaking a pointer", "send_reply", "server.c:41", "status 86", `"outcome": "diverged"`,
		"served by worker", `tandem_divergences_total{name="nginx"} 0`} {
		r.Require(strings.Contains(protected, want), "want %q in the output", want)
	}
}
