package check_test

import (
	"reflect"
	"testing"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/monitortest"
)

// Each ptrace request that it takes to make a new area fails in turn, as when the thread is killed.
func TestAnAreaThatWasNotMadeIsNotKept(t *testing.T) {
	exposed := func(check.Asked) check.Exposure { return check.Writable }
	failures := 0
	for failAt := 1; failAt == failures+1; failAt++ {
		r := monitortest.NewRig(t, 1, 2, calls.Strict)
		areas := new(check.Areas)
		r.Checker.Enter(areas)
		r.Program = []monitortest.Instruction{monitortest.Transferring(sys.Write, -1, 8)}
		err := r.With(func() error {
			if _, err := r.Meet(); err != nil {
				return err
			}
			r.FailAt = r.Requests + failAt
			_, err := r.Checker.ForLeader(r.Checker.Asked(), exposed)
			r.Checker.Leave()
			return err
		})
		if kept := !reflect.DeepEqual(areas, new(check.Areas)); err != nil && (kept || err != monitortest.ErrInjected) || err == nil && !kept {
			t.Errorf("request %d failed: got %v, and the space has %+v", failAt, err, areas)
		}
		if err != nil {
			failures++
		}
	}
	if failures < 4 {
		t.Errorf("only %d requests were made", failures)
	}
}
