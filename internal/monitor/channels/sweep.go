package channels

import (
	"time"

	"tandem/internal/tracee"
)

// Nothing tells when the last descriptor for a channel is closed, so the monitor looks now and then.
const (
	fewEnds       = 1024
	sweepInterval = 2 * time.Second
	// missesOfDead allows for a descriptor that moves while the tables are being read.
	missesOfDead = 2
)

// Tidy runs at each alarm. Bytes that nobody can read any more would keep every transfer at the monitor.
func (r *Run) Tidy(now time.Time) {
	if !r.Any() {
		r.swept = now
	} else if now.Sub(r.swept) >= sweepInterval {
		r.sweep()
	}
}

// sweep forgets the channels that no process has, nor can receive.
func (r *Run) sweep() {
	held := r.held()
	for _, e := range r.ends {
		if e.missed++; held[e] || e.counter != nil || e.writer != nil || e.reader != nil {
			e.missed = 0
		}
	}
	for name, e := range r.ends {
		if e.missed < missesOfDead {
			continue
		}
		e.cutFrom(0)
		r.changed(e)
		if e.passengers = nil; e.peer.missed >= missesOfDead {
			delete(r.ends, name)
		}
	}
	r.swept, r.sweepAt = time.Now(), len(r.ends)+max(fewEnds, len(held))
}

func (r *Run) held() map[*end]bool {
	held, carriers := map[*end]bool{}, []*end{}
	for thread := range r.flights.Tables() {
		for name, fd := range thread.Channels() {
			if e := r.ends[name]; e != nil && !held[e] {
				held[e], e.holder, carriers = true, holder{thread, fd}, append(carriers, e)
			}
		}
	}
	for i := 0; i < len(carriers); i++ {
		carrier := carriers[i]
		empty := len(carrier.passengers) == 0 || carrier.isEmpty()
		for e := range carrier.passengers {
			switch {
			case held[e]:
			case empty:
				delete(carrier.passengers, e)
			default:
				held[e], carriers = true, append(carriers, e)
			}
		}
	}
	return held
}

// isEmpty reports whether it is certain that nothing waits in an end.
func (e *end) isEmpty() bool {
	own, ok := e.holder.thread.BorrowEnd(e.holder.fd, e.name)
	if !ok {
		return false
	}
	defer own.Close()
	return !own.IsReady(tracee.Reading)
}
