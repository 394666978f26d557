package agent

import (
	"bytes"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/mem"
)

// posting is one thread's call, with a mailbox that is open to it.
type posting struct {
	*thread
	chance
	call    calls.Call
	mailbox *Mailbox
	terms   Terms
	memory  []byte // from the buffer on
	model   []byte // what that should hold
}

func newPosting(m *machine, c chance, nr calls.Number, at func(region) mem.Addr, size int) *posting {
	replica := c.IntN(2)
	p := &posting{chance: c, terms: Terms{Open: []abi.Posters{abi.LeaderPosts, abi.FollowerPosts}[replica], Spin: c.IntN(2) == 0}}
	m.reset(0, p.terms)
	buffer := at(m.data[replica])
	p.call = calls.Call{Nr: nr, Args: [6]uint64{c.Rand.Uint64(), uint64(buffer), uint64(size), c.Rand.Uint64(), c.Rand.Uint64(), c.Rand.Uint64()}}
	p.thread, p.mailbox, p.memory = m.enter(replica, p.call, c.Rand), m.ring.Mailbox(replica), m.data[replica].from(buffer)
	p.memory = p.memory[:min(len(p.memory), 2*abi.InlineSize)]
	c.fill(p.memory)
	p.model = bytes.Clone(p.memory)
	return p
}

func anywhere(data region) mem.Addr { return data.start + 3 }

// wait lets the thread take some steps, or go to sleep.
func (p *posting) wait(steps int) {
	for ; steps > 0 && p.canRun(); steps-- {
		p.step()
	}
}

// claim requires that the call is posted as it was made, and takes it.
func (p *posting) claim() {
	p.t.Helper()
	p.wait(1 + p.IntN(6))
	nr, args, ok := p.mailbox.Claim(pick(p.chance, abi.MailClaimed, abi.MailServed))
	if !ok || nr != p.call.Nr || args != p.call.Args {
		p.t.Fatalf("%s%#x was posted as %s%#x (%t)", p.call.Nr, p.call.Args, nr, args, ok)
	}
	p.wait(p.IntN(3))
}

// require runs the thread to its end. As the monitor does, it wakes it only if it says that it sleeps.
func (p *posting) require(want verdict) {
	p.t.Helper()
	if p.mailbox.shared.Asleep != 0 {
		p.sleepsOn = 0
	}
	if p.wait(10); p.verdict != want || !bytes.Equal(p.memory, p.model) || p.mailbox.HasPost() || p.mailbox.shared.Asleep != 0 {
		p.t.Fatalf("replica %d's %s%#x %s, with %x; want: %s, with %x", p.replica, p.call.Nr, p.call.Args, p.verdict, p.memory, want, p.model)
	}
}

// forEachSeed runs a test many times on one machine.
func forEachSeed(t *testing.T, test func(*machine, chance)) {
	m := newMachine(t, build(t, "processor"))
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		test(m, newChance(seed))
	}
}

func TestPostCarriesWhatIsSent(t *testing.T) {
	forEachSeed(t, func(m *machine, c chance) {
		size := c.size()
		p := newPosting(m, c, pick[calls.Number](c, unix.SYS_WRITE, unix.SYS_SENDTO, unix.SYS_WRITEV), anywhere, size)
		p.claim()
		if size > abi.InlineSize || InlineOf(p.call.Nr) != abi.InlineSent {
			size = 0
		}
		if got := p.mailbox.Inline(); !bytes.Equal(got, p.model[:size]) {
			t.Fatalf("%s%#x carries %x, not %x", p.call.Nr, p.call.Args, got, p.model[:size])
		}
		result := calls.Result(c.Rand.Uint64())
		c.fill(p.mailbox.Inline())
		p.mailbox.Answer(result, pick(c, 0, size))
		if p.require(returned); p.result != result {
			t.Fatalf("the answer %v came as %v", result, p.result)
		}
	})
}

func TestAnswerCarriesWhatIsReceived(t *testing.T) {
	forEachSeed(t, func(m *machine, c chance) {
		size := c.size()
		p := newPosting(m, c, pick[calls.Number](c, unix.SYS_READ, unix.SYS_RECVFROM), anywhere, size)
		p.claim()
		room := p.mailbox.Inline()
		if len(room) != min(size, abi.InlineSize) {
			t.Fatalf("a buffer of %d bytes has room for %d", size, len(room))
		}
		c.fill(room)
		// The last is what garbage in the mailbox may say.
		delivered := pick(c, c.IntN(len(room)+1), len(room), 1<<40)
		copy(p.model, room[:min(delivered, len(room))])
		p.mailbox.Answer(calls.Result(delivered), delivered)
		p.require(returned)
	})
}

func TestDeclinedCallStops(t *testing.T) {
	forEachSeed(t, func(m *machine, c chance) {
		p := newPosting(m, c, pick[calls.Number](c, unix.SYS_READ, unix.SYS_WRITE), anywhere, c.size())
		p.claim()
		c.fill(p.mailbox.Inline())
		p.mailbox.Decline()
		p.require(toMonitor)
	})
}

func TestClosingTakesBackOnlyAnUnclaimedCall(t *testing.T) {
	forEachSeed(t, func(m *machine, c chance) {
		p := newPosting(m, c, unix.SYS_LSEEK, anywhere, 0)
		if p.terms.Spin && c.IntN(2) == 0 {
			p.wait(1)
			p.mailbox.Offer(Terms{})
			p.require(toMonitor)
			return
		}
		p.claim()
		p.mailbox.Offer(Terms{})
		if p.wait(10); p.sleepsOn == 0 {
			t.Fatalf("a claimed call %s, and does not sleep", p.verdict)
		}
		p.mailbox.Answer(0, 0)
		p.require(returned)
	})
}

func TestWhoMayPost(t *testing.T) {
	m, c := newMachine(t, build(t, "processor")), newChance(0)
	for nr := range calls.Number(abi.CallLimit) {
		for range 4 {
			p := newPosting(m, c, nr, anywhere, 1)
			may := []bool{calls.Proxied(nr), calls.Led(nr)}[p.replica]
			switch c.IntN(4) {
			case 0:
				p.mailbox.Offer(Terms{})
				may = false
			case 1:
				m.block(p.replica).Attention, may = 1, false
			}
			if p.wait(1); p.mailbox.HasPost() != may || (p.verdict == toMonitor) == may {
				t.Fatalf("replica %d's %s %s; it may post: %t", p.replica, nr, p.verdict, may)
			}
		}
	}
}

func TestBadBufferIsNotPosted(t *testing.T) {
	forEachSeed(t, func(m *machine, c chance) {
		size := 2 + c.IntN(abi.InlineSize-1)
		at := func(data region) mem.Addr { return pick(c, 0, data.start-1, data.end()-mem.Addr(size-1)) }
		newPosting(m, c, pick[calls.Number](c, unix.SYS_READ, unix.SYS_WRITE), at, size).require(toMonitor)
	})
}

// No signal handler may run on the agent's stack, so this fault too must be one that the monitor takes.
func TestBufferThatVanishesDuringAPost(t *testing.T) {
	m := newMachine(t, build(t, "processor"))
	p := newPosting(m, newChance(0), unix.SYS_READ, anywhere, abi.InlineSize)
	p.claim()
	m.must(m.dataFiles[p.replica].Truncate(0))
	p.memory, p.model = nil, nil
	p.mailbox.Answer(abi.InlineSize, abi.InlineSize)
	p.require(toMonitor)
}
