package agent

import (
	"bytes"
	"flag"
	"fmt"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/mem"
)

var (
	firstSeed = flag.Uint64("seed", 0, "the first seed of the generated calls")
	seedCount = flag.Uint64("seeds", 240, "how many calls to generate for each script")
)

var allInProcess = Terms{Allowed: calls.Fast.InProcess()}

// The agent and the monitor's Checker get the same calls, and must agree on the verdict and on the bytes.
func TestAgentAgreesWithChecker(t *testing.T) {
	processor := build(t, "processor")
	for _, script := range calls.Scripts(guest.AMD64) {
		t.Run(script.Nr.String()+script.Row.Command, func(t *testing.T) {
			m, seen := newMachine(t, processor), map[verdict]int{}
			var checker calls.Checker
			for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
				s, change := newSample(newChance(seed<<16|uint64(script.Nr)), m.data, script), changes[seed%uint64(len(changes))]
				change.apply(s)
				c := newComparison(m, s, &checker)
				if problem := c.run(); problem != "" {
					t.Fatalf("seed %d, which changes %s: %s\n%s", seed, change.name, problem, c)
				}
				seen[c.threads[1].verdict]++
			}
			if seen[returned] == 0 || seen[differs] == 0 {
				t.Errorf("some verdict never came: %v", seen)
			}
		})
	}
}

// comparison is one sample's way through the agent and the Checker.
type comparison struct {
	*machine
	*sample
	checker *calls.Checker
	made    []calls.Call
	row     *calls.Row
	threads [2]*thread

	difference *calls.Difference
	leaves     [2]bool       // the script sends that replica to the monitor
	outcome    *calls.Result // the kernel's, once the call has been made
}

func newComparison(m *machine, s *sample, checker *calls.Checker) *comparison {
	c := &comparison{machine: m, sample: s, checker: checker, made: s.calls()}
	m.reset(s.position(), allInProcess)
	for r, call := range c.made {
		c.threads[r], c.leaves[r] = m.enter(r, call, s.Rand), leavesBefore(call)
	}
	c.threads[0].atGate = c.kernel
	c.row, c.difference = calls.Lookup(&c.made[0]), &calls.Difference{What: "is another call"}
	if c.made[0].Nr == c.made[1].Nr {
		// No script has an address or a cookie, so the Checker needs no Addresses.
		c.difference = checker.Compare(c.row, c.made, nil)
	}
	return c
}

func (c *comparison) String() string {
	return fmt.Sprintf("leader   %s%#x: %s\nfollower %s%#x: %s\ndifference %+v, may leave %v", c.made[0].Nr, c.made[0].Args, c.threads[0].verdict,
		c.made[1].Nr, c.made[1].Args, c.threads[1].verdict, c.difference, c.leaves)
}

// kernel ends the leader's call somehow. It changes all of its buffers, so that a copy of too much shows.
func (c *comparison) kernel(leader *thread) {
	call := c.made[0]
	if call.Nr == unix.SYS_NEWFSTATAT {
		call.Nr, call.Args[1] = unix.SYS_FSTAT, call.Args[2]
	}
	if calls.Number(leader.regs.RAX) != call.Nr || leader.regs.args() != call.Args || c.outcome != nil {
		c.t.Fatalf("the gate got %+x\n%s", leader.regs, c)
	}
	for _, buffer := range c.buffers {
		c.fill(buffer[0])
	}
	result := c.chooseResult(call)
	c.outcome, leader.regs.RAX = &result, uint64(result)
	isShort := result > 0 && uint64(result) < asksToSend(call)
	c.leaves[0] = c.leaves[0] || isShort || slices.Contains([]unix.Errno{unix.EINTR, unix.EPIPE, unix.EFBIG}, result.Errno())
	for r, call := range c.made {
		c.leaves[r] = c.leaves[r] || !result.Failed() && leavesAfter(call, result)
	}
}

func isWrite(call calls.Call) bool { return call.Nr == unix.SYS_WRITE || call.Nr == unix.SYS_SENDTO }

// asksToSend counts the bytes of a call that the monitor would finish if it were short.
func asksToSend(call calls.Call) (size uint64) {
	if isWrite(call) || call.Nr == unix.SYS_WRITEV {
		for _, buffer := range guest.AMD64.Buffers(call.Mem, guest.AMD64.Messages(call.Mem, call.Nr, call.Args)[0]) {
			if buffer.Start != 0 {
				size += buffer.Size()
			}
		}
	}
	return size
}

func (c *comparison) chooseResult(call calls.Call) calls.Result {
	switch {
	case c.IntN(5) == 0:
		return -calls.Result(pick(c.chance, unix.EPERM, unix.EAGAIN, 4095, unix.EINTR, unix.EPIPE, unix.EFBIG))
	case isWrite(call):
		return calls.Result(pick(c.chance, call.Args[2], call.Args[2], call.Args[2]/2))
	case c.capacity > 0:
		// With MSG_TRUNC, the result can exceed the room.
		return calls.Result(pick(c.chance, c.capacity, c.Uint64N(c.capacity), c.capacity+slack))
	}
	return pick(c.chance, 0, 1, -4096, calls.Result(c.Int64()))
}

// run returns what is wrong with the agent's verdicts, if anything.
func (c *comparison) run() string {
	own := c.made[1].Mem.(region)
	start := own.end() - mem.Addr(c.used+slack)
	model := region{start, bytes.Clone(own.from(start))}
	runBoth(c.threads, c.Rand)
	leader, follower := c.threads[0].verdict, c.threads[1].verdict
	switch agree := c.difference == nil; {
	case !agree && c.outcome != nil && c.row.Class == calls.Output:
		return "the leader sent what the follower would not"
	case !agree && c.row.Class == calls.Output && leader == toMonitor && follower == toMonitor:
		return "" // The monitor compares the call afresh.
	case leader == toMonitor != c.leaves[0] && leader != unfinished, follower == toMonitor && c.leaves == [2]bool{}:
		return "a replica goes to the monitor where its script does not say so, or the other way round"
	case follower == unfinished, leader == unfinished && (follower == returned || agree && !c.leaves[1]):
		return "a replica hangs"
	case follower == differs && agree, follower == returned && (!agree || c.leaves != [2]bool{}):
		return "the follower's verdict is wrong"
	case follower == returned:
		return c.checkReplication(model)
	case follower == toMonitor && leader == toMonitor && agree && !c.leaves[1]:
		return c.checkHandover()
	}
	return ""
}

// checkReplication has the Checker replicate the call into a copy of the follower's memory as it was.
func (c *comparison) checkReplication(model region) string {
	if c.outcome == nil || c.threads[0].result != *c.outcome || c.threads[1].result != *c.outcome {
		return fmt.Sprintf("the results are %v and %v, but the kernel's is %v", c.threads[0].result, c.threads[1].result, c.outcome)
	}
	made := slices.Clone(c.made)
	made[1].Mem = model
	if d := c.checker.Replicate(c.row, made, *c.outcome, nil); d != nil {
		return "the Checker cannot replicate the call, which " + d.What
	}
	if !bytes.Equal(model.bytes, c.made[1].Mem.(region).from(model.start)) {
		return fmt.Sprintf("the follower stored other bytes than the Checker, for the result %v", *c.outcome)
	}
	return c.checkCounts(1)
}

// checkHandover checks what the monitor relies on when it takes over a call.
func (c *comparison) checkHandover() string {
	if isWrite(c.made[0]) && c.outcome != nil && c.block(0).Sent != uint64(max(*c.outcome, 0)) {
		return fmt.Sprintf("the leader says that it sent %d bytes, not %v", c.block(0).Sent, *c.outcome)
	}
	return c.checkCounts(0)
}

func (c *comparison) checkCounts(want uint64) string {
	made, records := c.ring.Calls()
	if done := c.ring.Done(0); done != c.ring.Done(1) || made != want || records != done-Count(c.block(0).Begun/abi.RecordSize) {
		return fmt.Sprintf("the ring has %d calls in %d records, up to %d and %d", made, records, done, c.ring.Done(1))
	}
	return ""
}
