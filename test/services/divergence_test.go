package services

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"tandem/test/harness"
)

// masterStatus is what workers.c exits with.
const masterStatus = 3

func startWorkers(t *testing.T, flags ...string) *harness.Process {
	t.Helper()
	p := harness.Program(t, "workers").With(flags...).Start(t)
	pid, err := strconv.Atoi(p.Await("\n"))
	harness.Check(t, err)
	p.Send(fmt.Sprintf("%#x\n", harness.LoadAddress(t, harness.Mappings(t, pid), "/workers")))
	return p
}

func TestOnlyTheDivergedProcessDies(t *testing.T) {
	jobs := []struct{ name, kind string }{{"leak", "data"}, {"threads", "data"}, {"crash-leader", "crash"}, {"crash-follower", "crash"}, {"vfork", "data"}}
	for _, flags := range []string{"-n 2", "-n 3", "--agent serial"} {
		t.Run(flags, func(t *testing.T) {
			harness.Repeat(t, 100, func(t *testing.T) {
				p := startWorkers(t, strings.Fields("--on-divergence process --quiet "+flags)...)
				want := ""
				for _, job := range jobs {
					p.Send(job.name + "\nhonest\n")
					want += job.name + ": status 9\nhonest: status 0\n"
				}
				r := p.Wait().Ended(masterStatus)
				_, printed, _ := strings.Cut(r.Stdout, "\n")
				r.Require(printed == want, "want only:\n%s", want)
				r.Require(strings.Count(r.Stderr, "tandem: replicas diverged") == len(jobs), "want each divergence logged")

				report := r.Report()
				r.Require(report.Outcome == "exited" && report.ExitCode == masterStatus && report.Divergence != nil && len(report.Divergences) == len(jobs),
					"want the master's own end, and each divergence: %+v", report)
				for i, d := range report.Divergences {
					r.Require(d.Kind == jobs[i].kind && len(d.Replicas[0].Backtrace) > 0, "%s: want a %s with a backtrace, got %+v", jobs[i].name, jobs[i].kind, d)
				}
			})
		})
	}
}

func TestEveryDivergenceIsReported(t *testing.T) {
	const count, inFull = 103, 100
	p := startWorkers(t, "--on-divergence", "process")
	p.Send(strings.Repeat("leak\n", count))
	r := p.Wait().Ended(masterStatus)
	all := r.Report().Divergences
	r.Require(len(all) == count && strings.Count(r.Stderr, "#0 ") == 2*count, "want %d divergences, each logged in full; got %d", count, len(all))
	for i, d := range all {
		r.Require(d.Syscall == "write" && d.Replicas[0].Pid > 0 && len(d.Replicas[0].Backtrace) > 0 == (i < inFull), "divergence %d is %+v", i, d)
	}
}

func TestDivergenceThatEndsEverything(t *testing.T) {
	for _, c := range []struct{ mode, job, said string }{
		{"stop", "leak", "leaking a pointer"},
		{"process", "master", "leaking a pointer"},
		{"process", "lopsided", "shared memory"},
	} {
		t.Run(fmt.Sprint(c.mode, " ", c.job), func(t *testing.T) {
			p := startWorkers(t, "--on-divergence", c.mode)
			p.Send(c.job + "\n")
			r := p.Wait().Said(c.said, "All replicas were killed")
			r.Diverged()
			r.Require(!strings.Contains(r.Stdout, "disputed"), "the disputed call was made")
		})
	}
}

func TestDivergedDaemonEndsTheRun(t *testing.T) {
	p := harness.Program(t, "service", "daemon").With("--on-divergence", "process").Start(t)
	awaitDaemon(p)
	p.Send("leak\n")
	p.Wait().Diverged()
}
