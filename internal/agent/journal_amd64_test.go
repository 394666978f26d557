package agent

import (
	"bytes"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/agent/abi"
	"tandem/internal/calls"
)

// inputs make a call that the leader may be ahead with, from a string and a buffer.
var inputs = []func(c chance, text, buffer uint64) calls.Call{
	func(c chance, _, buffer uint64) calls.Call {
		return calls.Call{Nr: unix.SYS_PREAD64, Args: calls.Args{c.Uint64N(9), buffer, uint64(c.size()), c.Uint64N(1 << 40)}}
	},
	func(c chance, text, buffer uint64) calls.Call {
		return calls.Call{Nr: unix.SYS_NEWFSTATAT, Args: calls.Args{c.Uint64N(9), text, buffer, pick[uint64](c, 0, unix.AT_SYMLINK_NOFOLLOW)}}
	},
	func(c chance, text, _ uint64) calls.Call {
		return calls.Call{Nr: unix.SYS_OPENAT, Args: calls.Args{c.Uint64N(9), text, unix.O_CLOEXEC}}
	},
	func(c chance, _, _ uint64) calls.Call {
		return calls.Call{Nr: unix.SYS_LSEEK, Args: calls.Args{c.Uint64N(9), c.Rand.Uint64(), c.Uint64N(3)}}
	},
}

// A follower takes an entry of its journal just when the monitor would have let it, and takes the same.
func TestJournalAgreesWithTheMonitor(t *testing.T) {
	const path, bufferOffset, memorySize = "some/file\x00", 64, 4 * abi.ChunkSize
	var taken, refused int
	forEachSeed(t, func(m *machine, c chance) {
		position := c.position()
		m.reset(position, Terms{})
		m.equip()
		input, seed := pick(c, inputs...), c.Rand.Uint64()
		var made [2]calls.Call
		for r, data := range m.data {
			clear(data.bytes[:memorySize])
			copy(data.bytes, path)
			made[r] = input(newChance(seed), uint64(data.start), uint64(data.start+bufferOffset))
			made[r].Mem = data
		}
		record, isInput := calls.Lookup(&made[0]).NewRecord(&made[0])
		if !isInput {
			t.Fatalf("%s%#x is no input", made[0].Nr, made[0].Args)
		}
		if record.Result = calls.Result(c.Uint64N(100)); record.TextAt != calls.NoRegister {
			record.Text = []byte(path)
		}
		if record.ResultsAt != calls.NoRegister {
			record.Results = make([]byte, c.Uint64N(min(record.MostBytes(), abi.ChunkSize)+1))
			c.fill(record.Results)
		}
		ops, late := Count(position/abi.RecordSize), false
		switch register := &made[1].Args[c.IntN(len(made[1].Args))]; c.IntN(6) {
		case 0:
			*register = 0
		case 1:
			*register ^= 1 << pick(c, 0, 3, 8, 33)
		case 2:
			m.data[1].bytes[c.IntN(len(path)+2)] ^= 1
		case 3:
			ops, late = ops-1, true
		}
		exchange := m.ring.Exchange(1)
		end, _ := exchange.Journal(0, &record, ops)

		model := region{m.data[1].start, bytes.Clone(m.data[1].bytes[:memorySize])}
		agrees := !late && new(calls.Checker).Replay(&record, calls.Call{Nr: made[1].Nr, Args: made[1].Args, Mem: model}) == nil
		follower := m.enter(1, made[1], c.Rand)
		for follower.canRun() {
			follower.step()
		}
		switch {
		case !agrees && follower.verdict == toMonitor && exchange.Replayed() == 0:
			refused++
		case agrees && follower.verdict == returned && follower.result == record.Result && exchange.Replayed() == end &&
			bytes.Equal(m.data[1].bytes[:memorySize], model.bytes):
			taken++
		default:
			t.Fatalf("%s%#x %s, for the leader's %#x; the monitor agrees: %t", made[1].Nr, made[1].Args, follower.verdict, made[0].Args, agrees)
		}
	})
	if *seedCount > 50 && (taken == 0 || refused == 0) {
		t.Errorf("%d were taken, and %d refused", taken, refused)
	}
}

func TestAFollowerBringsADeferredWriteToTheMonitor(t *testing.T) {
	forEachSeed(t, func(m *machine, c chance) {
		m.reset(c.position(), Terms{})
		m.equip()
		exchange := m.ring.Exchange(1)
		exchange.JournalWrite(0)
		made := calls.Call{Nr: pick[calls.Number](c, unix.SYS_WRITE, unix.SYS_READ, abi.DeferredWrite), Mem: m.data[1]}
		follower := m.enter(1, made, c.Rand)
		for follower.canRun() {
			follower.step()
		}
		if follower.verdict != toMonitor || exchange.Replayed() != 0 {
			t.Fatalf("%s %s, and the journal is at %d", made.Nr, follower.verdict, exchange.Replayed())
		}
	})
}
