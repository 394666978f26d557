package monitor

import (
	"time"

	"tandem/internal/report"
)

// progressInterval is how often a run that is under way gives an account of itself.
const progressInterval = time.Second

// Progress is how a caller follows a run.
type Progress struct {
	// SoFar, if not nil, gets the report as it stands. It must neither block nor keep the report.
	SoFar func(*report.Report)
	told  time.Time
}

func (m *monitor) tellProgress(now time.Time) {
	if m.SoFar == nil || now.Sub(m.told) < progressInterval {
		return
	}
	m.told = now
	soFar := m.report
	for _, t := range m.threads {
		if t.replica == 0 {
			t.set.addOps(&soFar.Stats)
		}
	}
	m.SoFar(&soFar)
}
