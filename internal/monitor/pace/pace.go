// Package pace adapts the monitor to how closely calls follow each other. It decides when to poll
// mailboxes, and on which cores threads run. Nothing depends on it but speed.
package pace

import (
	"time"

	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/task"
)

// shortGap is the longest way from one call to the next that is worth polling through, or sharing a core for.
const shortGap = 150 * time.Microsecond

// moment is a reading of the monotonic clock. time.Now reads the wall clock too, which doubles the cost
// while a thread is waiting for its answer.
type moment time.Duration

// epoch is long enough ago for the zero moment to be in the distant past.
var epoch = time.Now().Add(-time.Hour)

func clock() moment                               { return moment(time.Since(epoch)) }
func (m moment) since(other moment) time.Duration { return time.Duration(m - other) }

// Pacer is that of a run.
type Pacer struct {
	tasks    *task.Scheduler
	burst    burst
	cores    cores
	polled   []*Thread
	watched  []*watch
	askedAll moment // when polling last found no event of any thread
	yields   yields
}

// New returns the pacer of a run, which has done nothing yet.
func New(tasks *task.Scheduler, replicas int) *Pacer {
	return &Pacer{tasks: tasks, cores: splitCores(replicas)}
}

// Workload is what a set's cores depend on.
type Workload interface {
	// IsParallel reports whether other threads of its process run at the same time.
	IsParallel() bool
	// IsLastAwake reports whether every other set is inside a call.
	IsLastAwake() bool
	// SeesCores reports whether its process could notice where it runs.
	SeesCores() bool
}

// Thread is the pace of one set.
type Thread struct {
	pacer *Pacer
	set   *replica.Set
	work  Workload

	released moment
	streak   int  // quick calls, less slowCost for each other one
	polled   bool // the monitor polls its mailboxes
	watch    watch
	affinity
}

const longestStreak, slowCost = 32, 4

// NewThread returns that of a set.
func (p *Pacer) NewThread(set *replica.Set, work Workload) *Thread {
	return &Thread{pacer: p, set: set, work: work}
}

// Retire forgets a set that has ended.
func (t *Thread) Retire() {
	t.setPolled(false)
	t.leaveMonitorsCore()
}

// Arrived runs when all threads have.
func (t *Thread) Arrived() { t.arrive() }

func (t *Thread) arrive() moment {
	now := clock()
	// Until they share a core, most of the gap may be the very wake-ups that sharing saves.
	if gap := now.since(t.released); gap < shortGap || gap < 3*shortGap && t.spread != together {
		t.streak = min(t.streak+1, longestStreak)
	} else {
		t.streak = max(t.streak-slowCost, 0)
	}
	if t.set.HasMailboxes() {
		t.pacer.burst.count(now)
	}
	return now
}

// stopsOften reports whether the threads are expected to come to a rendezvous again at once.
func (t *Thread) stopsOften() bool {
	return t.streak >= longestStreak/2 || t.spread == together && t.streak > 0
}

// ExpectStops runs at an exec, since loading a program is little else.
func (t *Thread) ExpectStops() {
	t.streak = longestStreak
	t.Place()
}

// burst is the pace of all sets that could post their calls. Each call earns shortGap, and time uses that up.
type burst struct {
	on      bool // the monitor polls, on a core of its own
	credit  time.Duration
	counted moment // when it was last brought up to date
	calls   int    // since the burst began
}

const (
	burstStart, mostCredit = 2 * time.Millisecond, 5 * time.Millisecond
	// Beside a thread that computes, each yield loses a whole time slice. A burst then ends after
	// fewer than shortBurst calls, and leaves a debt, so that the next is not tried at once.
	shortBurst, shortBurstDebt = 256, 40 * time.Millisecond
)

func (b *burst) count(now moment) {
	b.credit = min(max(b.credit-now.since(b.counted), min(b.credit, 0))+shortGap, mostCredit)
	b.counted = now
	if b.calls++; !b.on && b.credit >= burstStart {
		b.on, b.calls = true, 0
	}
}

// isOver reports whether the calls have stopped coming.
func (b *burst) isOver(now moment) bool { return now.since(b.counted) > b.credit-shortGap }

func (b *burst) end() {
	if b.on, b.credit = false, 0; b.calls < shortBurst {
		b.credit = -shortBurstDebt
	}
}
