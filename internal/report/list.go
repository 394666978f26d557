package report

// listedInFull is how many divergences keep their backtraces and details. An attacker chooses how
// many there are, and the log has the whole of each.
const listedInFull = 100

// List adds a divergence to Divergences.
func (r *Report) List(d *Divergence) {
	if len(r.Divergences) >= listedInFull {
		brief := &Divergence{Kind: d.Kind, Syscall: d.Syscall, File: d.File, Summary: d.Summary, Signature: d.Signature, Time: d.Time,
			Program: d.Program, Thread: d.Thread, Replicas: []Replica{}}
		for _, replica := range d.Replicas {
			brief.Replicas = append(brief.Replicas, Replica{PID: replica.PID, TID: replica.TID, Backtrace: []Frame{}})
		}
		d = brief
	}
	r.Divergences = append(r.Divergences, d)
}

// DivergenceCount is how many divergences the run has had.
func (r *Report) DivergenceCount() int {
	if r.Divergence == nil {
		return 0
	}
	return max(len(r.Divergences), 1)
}
