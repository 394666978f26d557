package agent

import (
	"bytes"
	"reflect"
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
	p := &posting{chance: c, terms: Terms{Open: []abi.Posters{abi.HolderPosts, abi.FollowerPosts}[replica], Spin: c.IntN(2) == 0}}
	m.reset(0, p.terms)
	m.equip()
	buffer := at(m.data[replica])
	p.call = calls.Call{Nr: nr, Args: [6]uint64{c.Rand.Uint64(), uint64(buffer), uint64(size), c.Rand.Uint64(), c.Rand.Uint64(), c.Rand.Uint64()}}
	p.thread, p.mailbox, p.memory = m.enter(replica, p.call, c.Rand), m.ring.Mailbox(replica), m.data[replica].from(buffer)
	p.memory = p.memory[:min(len(p.memory), 2*abi.InlineSize)]
	c.fill(p.memory)
	p.model = bytes.Clone(p.memory)
	return p
}

func anywhere(data region) mem.Addr { return data.start + 3 }

// bufferSize favours the sizes at which an exchange is full.
func (c chance) bufferSize() int {
	return pick(c, c.size(), c.size(), pick(c, abi.MostReceived, abi.InlineSize)+c.IntN(17)-8)
}

// pieces returns those of the claimed call.
func (p *posting) pieces() []Piece { return p.ring.Exchange(p.replica).AppendPieces(nil) }

// carried returns the bytes of the first, if there is one.
func (p *posting) carried() []byte {
	pieces := p.pieces()
	if len(pieces) == 0 {
		return nil
	}
	if pieces[0].At != mem.Addr(p.call.Args[1]) {
		p.t.Fatalf("%s%#x carries what is at %s", p.call.Nr, p.call.Args, pieces[0].At)
	}
	return pieces[0].Bytes
}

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
	if !ok || calls.Number(nr) != p.call.Nr || args != p.call.Args {
		p.t.Fatalf("%s%#x was posted as %s%#x (%t)", p.call.Nr, p.call.Args, calls.Number(nr), args, ok)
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
		size := c.bufferSize()
		p := newPosting(m, c, pick[calls.Number](c, unix.SYS_WRITE, unix.SYS_SENDTO, unix.SYS_LSEEK), anywhere, size)
		p.claim()
		if size > abi.InlineSize || p.call.Nr == unix.SYS_LSEEK {
			size = 0
		}
		if got := p.carried(); !bytes.Equal(got, p.model[:size]) {
			t.Fatalf("%s%#x carries %x, not %x", p.call.Nr, p.call.Args, got, p.model[:size])
		}
		result := calls.Result(c.Rand.Uint64())
		c.fill(p.carried())
		p.mailbox.Answer(result, pick(c, 0, size))
		if p.require(returned); p.result != result {
			t.Fatalf("the answer %v came as %v", result, p.result)
		}
	})
}

func TestPostCarriesWhatIsGathered(t *testing.T) {
	const vectorSize, room = 16, 256
	forEachSeed(t, func(m *machine, c chance) {
		count := 1 + c.IntN(abi.MaxPieces-1)
		p := newPosting(m, c, unix.SYS_WRITEV, anywhere, count)
		want := []Piece{{mem.Addr(p.call.Args[1]), abi.InlineSent, p.memory[:count*vectorSize]}}
		for i := range count {
			from, size := room*(i+1)+c.IntN(8), c.IntN(room-8)
			want = append(want, Piece{want[0].At.Add(uint64(from)), abi.InlineSent, p.memory[from:][:size]})
			le.PutUint64(p.memory[i*vectorSize:], uint64(want[i+1].At))
			le.PutUint64(p.memory[i*vectorSize+8:], uint64(size))
		}
		if p.claim(); !reflect.DeepEqual(p.pieces(), want) {
			t.Fatalf("it carries %x, not %x", p.pieces(), want)
		}
	})
}

func TestAnswerCarriesWhatIsReceived(t *testing.T) {
	forEachSeed(t, func(m *machine, c chance) {
		size := c.bufferSize()
		p := newPosting(m, c, pick[calls.Number](c, unix.SYS_READ, unix.SYS_RECVFROM), anywhere, size)
		p.claim()
		room := p.carried()
		if len(room) != min(size, abi.MostReceived) {
			t.Fatalf("a buffer of %d bytes has room for %d", size, len(room))
		}
		c.fill(room)
		// The last is what garbage in the mailbox may say.
		delivered := pick(c, c.IntN(len(room)+1), len(room), 1<<30)
		copy(p.model, room[:min(delivered, len(room))])
		p.mailbox.Answer(calls.Result(delivered), delivered)
		p.require(returned)
	})
}

func TestDeclinedCallStops(t *testing.T) {
	forEachSeed(t, func(m *machine, c chance) {
		p := newPosting(m, c, pick[calls.Number](c, unix.SYS_READ, unix.SYS_WRITE), anywhere, c.size())
		p.claim()
		c.fill(p.carried())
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
			m.block(p.replica).Links.Exchange = 0 // Most of its pointers are wild.
			may := []bool{calls.Proxied(nr), calls.Led(nr)}[p.replica]
			switch c.IntN(5) {
			case 2:
				if p.replica == 0 {
					p.mailbox.Offer(Terms{Open: abi.LeaderPosts})
					may = calls.ProxiedWithoutHolding(nr)
				}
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
		size := 2 + c.IntN(abi.MostReceived-1)
		at := func(data region) mem.Addr { return pick(c, 8, data.start-1, data.end()-mem.Addr(size-1)) }
		newPosting(m, c, pick[calls.Number](c, unix.SYS_READ, unix.SYS_WRITE), at, size).require(toMonitor)
	})
}

// No signal handler may run on the agent's stack, so this fault too must be one that the monitor takes.
func TestBufferThatVanishesDuringAPost(t *testing.T) {
	m := newMachine(t, build(t, "processor"))
	p := newPosting(m, newChance(0), unix.SYS_READ, anywhere, abi.MostReceived)
	p.claim()
	m.must(m.dataFiles[p.replica].Truncate(0))
	p.memory, p.model = nil, nil
	p.mailbox.Answer(abi.MostReceived, abi.MostReceived)
	p.require(toMonitor)
}

func TestGarbagePiecesStayInsideTheExchange(t *testing.T) {
	forEachSeed(t, func(m *machine, c chance) {
		p := newPosting(m, c, unix.SYS_WRITE, anywhere, 1)
		shared := m.ring.Exchange(p.replica).shared
		shared.PieceCount = pick(c, c.Uint32N(2*abi.MaxPieces), c.Uint32())
		for i := range shared.Pieces {
			shared.Pieces[i] = abi.Piece{At: c.Rand.Uint64(), Size: pick(c, uint32(c.bufferSize()), c.Uint32N(99), -c.Uint32N(9)), Form: abi.Form(c.Uint32())}
		}
		total := 0
		for _, piece := range p.pieces() {
			total += len(piece.Bytes)
		}
		if len(p.pieces()) > abi.MaxPieces || total > abi.InlineSize {
			t.Fatalf("%d pieces hold %d bytes", len(p.pieces()), total)
		}
	})
}
