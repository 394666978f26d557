package agent

import (
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/mem"
)

// plainCall brings both threads to the same call. An argument within the leader's data is moved to the follower's.
func (m *machine) plainCall(c chance, nr calls.Number, args ...uint64) (threads [2]*thread) {
	for r := range threads {
		call := calls.Call{Nr: nr}
		for i, arg := range args {
			if call.Args[i] = arg; len(m.data[0].from(mem.Addr(arg))) > 0 {
				call.Args[i] += uint64(r) * uint64(replicaDistance)
			}
		}
		threads[r] = m.enter(r, call, c.Rand)
		threads[r].atGate = func(t *thread) { t.regs.RAX = 0 }
	}
	return threads
}

func (m *machine) require(threads [2]*thread, c chance, want verdict) {
	m.t.Helper()
	runBoth(threads, c.Rand)
	for r, t := range threads {
		if t.verdict != want {
			m.t.Fatalf("replica %d's %s%#x %s; want: %s", r, calls.Number(t.before.RAX), t.before.args(), t.verdict, want)
		}
	}
}

const buffer = uint64(dataAddr)

func TestTimeComesFromTheVDSO(t *testing.T) {
	const seconds, nanoseconds, kernels = 1 << 33, 123456789, 7
	m, c := newMachine(t, build(t, "processor")), newChance(0)
	for _, test := range []struct {
		nr            calls.Number
		args          []uint64
		clock, result uint64
		stored        [2]uint64
	}{
		{unix.SYS_CLOCK_GETTIME, []uint64{unix.CLOCK_BOOTTIME, buffer}, unix.CLOCK_BOOTTIME, 0, [2]uint64{seconds, nanoseconds}},
		{unix.SYS_GETTIMEOFDAY, []uint64{buffer, 0}, unix.CLOCK_REALTIME, 0, [2]uint64{seconds, nanoseconds / 1000}},
		{unix.SYS_TIME, []uint64{buffer}, unix.CLOCK_REALTIME_COARSE, seconds, [2]uint64{seconds}},
		{unix.SYS_TIME, []uint64{0}, unix.CLOCK_REALTIME_COARSE, seconds, [2]uint64{}},
		{nr: unix.SYS_CLOCK_GETTIME, args: []uint64{unix.CLOCK_THREAD_CPUTIME_ID, buffer}, result: kernels},
		{nr: unix.SYS_CLOCK_GETTIME, args: []uint64{32, buffer}, result: kernels},
		{nr: unix.SYS_CLOCK_GETTIME, args: []uint64{unix.CLOCK_REALTIME, 0}, result: kernels},
		{nr: unix.SYS_GETTIMEOFDAY, args: []uint64{buffer, buffer + 16}, result: kernels},
	} {
		m.reset(0, allInProcess)
		m.block(0).VDSO = vdsoAddr
		clear(m.data[0].bytes[:16])
		clear(m.data[1].bytes[:16])
		threads := m.plainCall(c, test.nr, test.args...)
		threads[0].atGate = func(leader *thread) { leader.regs.RAX = kernels }
		threads[0].inVDSO = func(leader *thread) {
			if uint32(leader.regs.RDI) != uint32(test.clock) || leader.regs.RSP%16 != 8 {
				t.Errorf("%s called the vDSO with %+x", test.nr, leader.regs)
			}
			*view[[2]uint64](m.private[0], mem.Addr(leader.regs.RSI)) = [2]uint64{seconds, nanoseconds}
			clear(m.private[0].from(leader.regs.RSP + 8 - abi.VDSOStack)[:abi.VDSOStack-8])
		}
		m.require(threads, c, returned)
		for r, data := range m.data {
			if stored := *view[[2]uint64](data, data.start); stored != test.stored || uint64(threads[r].result) != test.result {
				t.Errorf("%s%#x gave replica %d %v and %d", test.nr, test.args, r, threads[r].result, stored)
			}
		}
	}
}

func TestLeaderNotesItsMask(t *testing.T) {
	const old, set = 0b1100, 0b1010
	m, c := newMachine(t, build(t, "processor")), newChance(0)
	for args, want := range map[[2]uint64]uint64{{unix.SIG_BLOCK, buffer}: old | set, {unix.SIG_UNBLOCK, buffer}: old &^ set,
		{unix.SIG_SETMASK, buffer}: set, {unix.SIG_SETMASK, 0}: old} {
		m.reset(0, allInProcess)
		m.ring.Mailbox(0).SetMask(old)
		for _, data := range m.data {
			le.PutUint64(data.bytes, set)
		}
		m.require(m.plainCall(c, unix.SYS_RT_SIGPROCMASK, args[0], args[1], 0, 8), c, returned)
		if got := m.ring.Mailbox(0).Mask(); uint64(got) != want {
			t.Errorf("%#x left the mask %#b", args, got)
		}
	}
}

func TestCallsHeedTheMonitor(t *testing.T) {
	m, c := newMachine(t, build(t, "processor")), newChance(0)
	read := func(terms Terms) [2]*thread {
		m.reset(0, terms)
		return m.plainCall(c, unix.SYS_READ, 0, buffer, 8)
	}
	m.require(read(Terms{Allowed: calls.Balanced.InProcess()}), c, toMonitor)

	threads := read(allInProcess)
	m.block(0).Attention = 1
	m.require(threads, c, toMonitor)

	threads = read(allInProcess)
	threads[0].atGate = func(leader *thread) { leader.regs.RAX, m.block(0).Attention = 5, 1 }
	if m.require(threads, c, signalled); threads[0].result != 5 || threads[1].result != 5 {
		t.Errorf("the results before the signal are %v and %v", threads[0].result, threads[1].result)
	}

	// The monitor comes while the leader waits for the follower to check its write.
	m.reset(0, allInProcess)
	threads = m.plainCall(c, unix.SYS_WRITE, 1, buffer, 0)
	threads[0].step()
	m.block(0).Attention = 1
	m.require(threads, c, toMonitor)

	m.reset(0, allInProcess)
	m.require(m.plainCall(c, abi.CallLimit), c, toMonitor)
}

func TestFollowerAtAnotherSiteDiffers(t *testing.T) {
	m, c := newMachine(t, build(t, "processor")), newChance(0)
	m.reset(0, allInProcess)
	m.block(1).Site++
	threads := m.plainCall(c, unix.SYS_GETPID)
	if runBoth(threads, c.Rand); abi.Trap(threads[1].regs.RAX>>32) != abi.TrapWrongSite {
		t.Errorf("the follower %s", threads[1].verdict)
	}
}
