package monitor

import "tandem/internal/calls"

// A guard looks at a call that all replicas agree on. If the call must not run as it was made, the
// guard returns what to do in its place. It must not yield: a checked copy may be on the workbench.
type guard func(*set) (instead func() error)

// runGuarded runs the current call, unless it would break out of the program's own sandbox, or
// reach memory or a process that is tandem's.
func (s *set) runGuarded(row *calls.Row) error {
	for _, look := range [...]guard{(*set).guardSandbox, (*set).guardRange, (*set).guardSignal, (*set).guardSettings, (*set).guardPlacement} {
		if instead := look(s); instead != nil {
			return instead()
		}
	}
	return s.run(row)
}

// answering is what a guard returns to give the call a result.
func (s *set) answering(result calls.Result) func() error {
	return func() error { return s.answer(result) }
}

// checkedCall is the leader's call as the kernel will read it, whatever other threads do.
func (s *set) checkedCall() calls.Call {
	return calls.Call{Nr: s.calls[0].Nr, Args: s.asChecked().args, Mem: s.leader()}
}
