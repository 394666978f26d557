package install

import (
	"debug/buildinfo"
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
	return c.command(path, script).Native(t).Succeeded()
}

func (c clone) command(path, script string) harness.Command {
	return harness.Command{Args: []string{"bash", "-eo", "pipefail", "-c", script}, Dir: c.dir,
		Env: append(slices.Clone(c.env), "PATH="+path), Deadline: buildTime}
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
	c.run(t, toolbox(t, "go git make bash dpkg-deb tar gzip sed find xargs cat chmod cut dirname du grep md5sum mkdir mktemp realpath rm sort"),
		"git tag v1.2.3 && make deb")
	harness.WriteFile(t, root, "var/lib/dpkg/status", nil)
	// A container's own settings may leave out documentation.
	harness.Cmd("dpkg", "--root", root, "--log", filepath.Join(root, "log"), "--force-not-root", "--path-include=*",
		"--install", filepath.Join(c.dir, "build", "tandem_1.2.3_amd64.deb")).Native(t).Succeeded()
	installed := filepath.Join(root, "usr/bin/tandem")
	c.requireWorks(t, installed)
	c.run(t, "/usr/bin:/bin", "lintian --fail-on error,warning build/*.deb")
	build, err := buildinfo.ReadFile(installed)
	harness.Check(t, err)
	copyright := harness.ReadFile(t, filepath.Join(root, "usr/share/doc/tandem/copyright"))
	for _, module := range build.Deps {
		if !strings.Contains(copyright, module.Path+" "+module.Version+"\nLicence: ") {
			t.Errorf("the copyright file lacks %s", module.Path)
		}
	}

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
