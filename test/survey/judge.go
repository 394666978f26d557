package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// verdict is how a run under tandem compares with the native one. Later ones are worse.
type verdict int

const (
	matched verdict = iota
	differed
	refused
	diverged
	hung
	invalid // the survey's own fault
)

func (v verdict) String() string {
	return [...]string{"matches", "differs", "refused", "false alarm", "hangs", "fails or varies natively"}[v]
}

// result is what all the runs of one program came to.
type result struct {
	program
	worst            verdict
	failures, runs   int
	diversity, agent string
	evidence         string // of the worst run
}

func (r result) String() string {
	if r.failures == 0 || r.failures == r.runs {
		return r.worst.String()
	}
	return fmt.Sprintf("%s in %d of %d", r.worst, r.failures, r.runs)
}

func try(shop *workshop, p program, runs int) (result, error) {
	r := result{program: p, runs: runs}
	native, err := shop.run(p, natively)
	if err != nil {
		return r, err
	}
	if native.hung || native.status != 0 || native.isEmpty() {
		r.worst, r.evidence = invalid, native.account()
		return r, nil
	}
	for range runs {
		got, err := shop.run(p, underTandem)
		if err != nil {
			return r, err
		}
		r.diversity, r.agent = cmp.Or(got.report.Diversity, r.diversity), cmp.Or(got.report.Agent, r.agent)
		v, evidence := judge(got, native)
		if v == differed {
			// Tandem is to blame only if a second native run gives the same as the first.
			again, err := shop.run(p, natively)
			if err != nil {
				return r, err
			}
			if varies := difference(again, native); varies != "" {
				v, evidence = invalid, varies
			}
		}
		if v != matched {
			r.failures++
		}
		if v > r.worst {
			r.worst, r.evidence = v, evidence
		}
	}
	return r, nil
}

func judge(got, native outcome) (v verdict, evidence string) {
	switch ending := got.report.Outcome; {
	case got.hung:
		return hung, got.account()
	case ending == "diverged":
		return diverged, got.account()
	case ending != "exited" && ending != "signaled":
		return refused, got.account()
	}
	if what := difference(got, native); what != "" {
		return differed, what + "\n" + got.account()
	}
	return matched, ""
}

// difference names the first thing in which two runs differ, if there is one.
func difference(got, want outcome) string {
	switch {
	case got.status != want.status:
		return fmt.Sprintf("the status is %d, not %d", got.status, want.status)
	case got.stdout != want.stdout:
		return "standard output differs"
	case withoutTandems(got.stderr) != withoutTandems(want.stderr):
		return "standard error differs"
	}
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(want.files)), slices.Sorted(maps.Keys(got.files))) {
		if got.files[name] != want.files[name] {
			return "the file " + name + " differs"
		}
	}
	return ""
}

func withoutTandems(stderr string) string {
	isNotice := func(line string) bool { return strings.HasPrefix(line, "tandem:") }
	return strings.Join(slices.DeleteFunc(slices.Collect(strings.Lines(stderr)), isNotice), "")
}
