package monitor

import (
	"errors"

	"tandem/internal/monitor/binaries"
	"tandem/internal/monitor/space"
)

// A first scan can take minutes, and whoever wants the program to end must not have to wait for it.

// awaitFirstScans runs before a second thread starts. If the choice of agent is still tandem's, one that
// needs no scan lets the program go on, and take the signal as it would have. That one also runs
// code that cannot be patched.
func (s *threadSet) awaitFirstScans() error {
	sp := s.memory.Space
	if !sp.Settings.AgentOpen || sp.Members() > 1 || sp.IsPatched() {
		return nil
	}
	var relocated *space.Module
	err := sp.AwaitScans(s.Task, s.signals.IsAskedToEnd)
	if err == nil {
		relocated, err = sp.Unpatchable(s.Task, s.signals.IsAskedToEnd)
	}
	switch {
	case err == binaries.ErrGaveUp:
		sp.ChooseSerial("it was asked to end during the first scan of its files")
		return nil
	case relocated != nil:
		sp.ChooseSerial(relocated.Name + " is not position-independent, and cannot be patched")
	}
	return err
}

// dieIfCondemned lets the signal take effect for which a wait has been given up.
func (s *threadSet) dieIfCondemned(err error) error {
	if !errors.Is(err, binaries.ErrGaveUp) {
		return err
	}
	s.signals.Expect()
	if failed := s.signals.Deliver(); failed != nil {
		return failed
	}
	return err
}
