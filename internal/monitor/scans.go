package monitor

import (
	"errors"

	"tandem/internal/monitor/binaries"
)

// A first scan can take minutes, and whoever wants the program to end must not have to wait for it.

// awaitFirstScans runs before a second thread starts. If the choice of agent is still tandem's, one that
// needs no scan lets the program go on, and take the signal as it would have.
func (s *threadSet) awaitFirstScans() error {
	sp := s.memory.Space
	if !sp.Settings.AgentOpen || sp.Members() > 1 || sp.IsPatched() {
		return nil
	}
	err := sp.AwaitScans(s.Task, s.signals.IsAskedToEnd)
	if err == binaries.ErrGaveUp {
		sp.ChooseSerial("it was asked to end during the first scan of its files")
		return nil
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
