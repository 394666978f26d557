package servers

import (
	"fmt"
	"os"
	"strconv"
	"testing"
	"time"

	"tandem/test/harness"
)

const (
	// A load comes in rounds, each of at least a batch of requests, however slow the machine.
	rounds = 5
	batch  = 480
	// A round may add this much memory unnoticed, and in a soak a little more for each second.
	slackKiB, slackKiBPerSecond = 64, 4
	// noGarbage has the monitor collect garbage, and give its pages back, at once. Until a
	// collection, garbage grows with the requests just as a leak does.
	noGarbage = "GOMEMLIMIT=1MiB"
)

// A load makes a batch of requests, and then goes on for the given time, if that is not zero.
type load func(time.Duration)

// withstand puts the server under load. If it is watched, tandem's own process must not grow with the requests.
func (s *server) withstand(l load) {
	l(s.warmUpTime())
	if !s.watched {
		return
	}
	descriptors, memory := s.measure(l)
	s.t.Logf("descriptors: %v; resident KiB: %v", descriptors, memory)
	if descriptors.keepsGrowing(0) {
		s.t.Error("tandem leaks descriptors")
	}
	if memory.keepsGrowing(slackKiB + slackKiBPerSecond*int(s.roundTime().Seconds())) {
		s.t.Error("tandem leaks memory")
	}
}

func (s *server) roundTime() time.Duration { return (s.loadTime / rounds).Round(time.Second) }

// measure runs the rounds, and sizes up the process that the test started.
func (s *server) measure(l load) (descriptors, residentKiB series) {
	for round := 0; ; round++ {
		s.Until("the server to close its connections", s.idle)
		// A scan in the background can outlast several rounds, and would add to each.
		s.Until("tandem to finish its scans", func() bool { return harness.IsAtRest(s.Pid()) })
		open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", s.Pid()))
		harness.Check(s.t, err)
		descriptors, residentKiB = append(descriptors, len(open)), append(residentKiB, harness.MemoryKiB(s.t, s.Pid(), "VmRSS"))
		if round == rounds {
			return descriptors, residentKiB
		}
		l(s.roundTime())
	}
}

// A series holds a size before the first round, and after each.
type series []int

// keepsGrowing reports whether all rounds, or all but one, added more than slack. That tells a
// leak from a cost that is paid once, such as a scan, whenever that comes and however large it is.
func (s series) keepsGrowing(slack int) bool {
	steady := 0
	for i, size := range s[1:] {
		if size-s[i] <= slack {
			steady++
		}
	}
	return steady <= 1
}

// This is the control. A native redis stands in for a monitor that keeps a little of each request,
// and for one that takes much memory once.
func TestGrowthIsToldFromOneTimeCost(t *testing.T) {
	harness.IgnoresPolicy(t)
	s := newServer(t, true, 0)
	s.startRedis()
	_, memory := s.measure(func(time.Duration) {
		s.client("redis-benchmark", "-p", s.port, "-n", strconv.Itoa(batch), "-t", "lpush", "-d", "1000", "-q")
	})
	if !memory.keepsGrowing(slackKiB) {
		t.Errorf("1000 bytes for each request went unnoticed in %v", memory)
	}
	round := 0
	_, memory = s.measure(func(time.Duration) {
		if round++; round == rounds/2 {
			s.client("redis-cli", "-e", "-p", s.port, "setrange", "large", strconv.Itoa(32<<20), "x")
		}
	})
	if memory.keepsGrowing(slackKiB) {
		t.Errorf("a single step counts as a leak in %v", memory)
	}
	s.stop()
}
