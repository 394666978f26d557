package monitor

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// A room is memory in the leader, outside the program's, that serves one call at a time. No
// replica can write the sealed half: a thread could otherwise change a buffer or a path between the
// check and the call. The open half takes results that must wait until the thread has its turn.
type room struct{ sealed, open mem.Range }

const (
	smallestRoom = 128 << 10
	// A larger room than keptRoom is given back after its call. A plain write that would need one is
	// made in pieces instead.
	keptRoom    = 4 << 20
	largestRoom = 4 << 30
)

// stagedCall is the leader's call as it runs. The zero value means that it runs as it was made.
type stagedCall struct {
	room    room
	args    tracee.Args
	outputs bool // the kernel writes to the room, and not to the program's memory
}

// workbench is where the monitor copies one call. Nothing may yield while it is in use.
type workbench struct {
	calls.Stage
	sealed, open tracee.Workspace
	views        []calls.Call
	uses         uint64
}

// prepare makes the stage stand for two rooms of a size.
func (w *workbench) prepare(size uint64) (err error) {
	w.uses++
	if have := min(w.sealed.Size(), w.open.Size()); have < size || have > max(size, keptRoom) {
		w.sealed.Close()
		w.open.Close()
		w.open = tracee.Workspace{}
		if w.sealed, err = tracee.NewWorkspace(max(size, keptRoom)); err == nil {
			w.open, err = tracee.NewWorkspace(max(size, keptRoom))
		}
	}
	w.Sealed.Bytes, w.Open.Bytes = w.sealed.Bytes, w.open.Bytes
	return err
}

// ledBy returns the replicas' calls with a staged one at their head.
func (w *workbench) ledBy(staged calls.Call, rest []calls.Call) []calls.Call {
	w.views = append(append(w.views[:0], staged), rest...)
	return w.views
}

// takeRoom finds a room for the length of one call.
func (s *set) takeRoom(size uint64) (room, error) {
	sp := s.space
	if i := slices.IndexFunc(sp.rooms, func(r room) bool { return r.sealed.Size() >= size }); i >= 0 {
		found := sp.rooms[i]
		sp.rooms = slices.Delete(sp.rooms, i, i+1)
		return found, nil
	}
	if size > largestRoom {
		return room{}, s.refuse(s.row.Name, fmt.Sprintf("its buffers hold more than %d GiB, and other threads could change them", largestRoom>>30))
	}
	// Doubling keeps the rooms few when a program's buffers grow.
	half := uint64(smallestRoom)
	for half < size {
		half *= 2
	}
	start := sp.layout.Hide(2 * (half + mem.PageSize))[0]
	made := room{mem.Span(start, half), mem.Span(start.Add(half+mem.PageSize), half)}
	if err := s.leader().do(anonymous(made.sealed, unix.PROT_READ, unix.MAP_NORESERVE)); err != nil {
		return room{}, err
	}
	return made, s.leader().do(anonymous(made.open, readWrite, unix.MAP_NORESERVE))
}

func (sp *space) returnRoom(r room) {
	if r != (room{}) {
		sp.rooms = append(sp.rooms, r)
	}
}

// reach says how much of the current call must be staged, if any of it.
func (s *set) reach() (calls.Reach, bool) {
	sp, reach := s.space, calls.Inputs
	switch exposed := sp.members-sp.sleepers > 1 || len(sp.shared) > 0; {
	case !s.leaderMakes():
		return reach, false
	case s.isSerial() && sp.members > 1 && s.row.Who == calls.Leader && s.mayWait():
		reach = calls.Outputs
	case !exposed || s.row.Class == calls.Local || len(s.threads) == 1:
		return reach, false
	}
	return reach, s.row.Stages(&s.calls[0], reach)
}

// leaderMakes reports whether the call runs in the leader much as it was made.
func (s *set) leaderMakes() bool {
	switch s.calls[0].Nr {
	case unix.SYS_EXECVE, unix.SYS_EXECVEAT, unix.SYS_SETRLIMIT, unix.SYS_PRLIMIT64:
		return s.row.Who == calls.Monitor
	}
	return s.row.Who == calls.Leader
}

// check compares the replicas' calls. Where the leader's memory could change meanwhile, it
// compares a copy, and leaves that for the kernel to read.
func (s *set) check() error {
	reach, staging := s.reach()
	if !staging {
		return s.compare(s.calls)
	}
	if s.isPlainWrite() && s.calls[0].Args[2] > keptRoom {
		// No piece may be sent if a later one differs.
		if err := s.compare(s.calls); err != nil {
			return err
		}
	}
	return s.stage(s.pieceFrom(0), reach)
}

func (s *set) compare(made []calls.Call) error {
	if difference := s.m.checker.Compare(s.row, made, s.space); difference != nil {
		return s.differed(difference)
	}
	return nil
}

// stage checks a copy of the leader's call, and puts it in a room.
func (s *set) stage(made []calls.Call, reach calls.Reach) error {
	w := &s.m.workbench
	for size := uint64(0); ; size = w.Needs() {
		// One replica alone must not be able to make the monitor take much memory.
		if size > keptRoom {
			if err := s.compare(made); err != nil {
				return err
			}
		}
		if err := s.unstage(); err != nil {
			return err
		}
		r, err := s.takeRoom(size)
		if err != nil {
			return err
		}
		s.staged.room = r
		if err := w.prepare(r.sealed.Size()); err != nil {
			return err
		}
		w.Sealed.Range, w.Open.Range = r.sealed, r.open
		if staged := s.m.checker.Stage(s.row, made[0], &w.Stage, reach); w.Fits() {
			s.staged.args, s.staged.outputs = staged.Args, len(w.Open.Pieces) > 0 || w.Open.Used > 0 || s.isBatch()
			if err := s.compareStaged(staged, made); err != nil {
				return err
			}
			return s.fillRoom()
		}
	}
}

func (s *set) compareStaged(staged calls.Call, made []calls.Call) error {
	if calls.Lookup(&staged) != s.row {
		return s.differed(&calls.Difference{Replica: 1, What: "changed while it was being checked"})
	}
	return s.compare(s.m.workbench.ledBy(staged, made[1:]))
}

func (s *set) fillRoom() (err error) {
	w, leader, sp := &s.m.workbench, s.leader(), s.space
	if sp.code == nil {
		if sp.code, err = leader.tid.OpenCode(); err != nil {
			return fmt.Errorf("cannot stage a call: %w", err)
		}
	}
	for _, piece := range w.Sealed.Pieces {
		if _, err := sp.code.WriteAt(w.Sealed.At(piece), int64(piece.Start)); err != nil {
			return leader.unreachable()
		}
	}
	for _, piece := range w.Open.Pieces {
		if uint64(leader.Write(piece.Start, w.Open.At(piece))) != piece.Size() {
			return leader.unreachable()
		}
	}
	return nil
}

// asChecked is the call that the leader is to make.
func (s *set) asChecked() request {
	made := s.leader().asMade()
	if s.staged.room != (room{}) {
		made.args = s.staged.args
	}
	return made
}

// unstage frees the current call's room.
func (s *set) unstage() error {
	r := s.staged.room
	s.staged = stagedCall{}
	if r.sealed.Size() > keptRoom {
		return s.leader().do(unmapping(mem.Range{Start: r.sealed.Start, End: r.open.End}))
	}
	s.space.returnRoom(r)
	return nil
}

// replicate copies what the kernel wrote to every replica that does not have it yet.
func (s *set) replicate(result calls.Result) *calls.Difference {
	if !s.staged.outputs {
		return s.m.checker.Replicate(s.row, s.calls, result, s.space)
	}
	return s.distribute(calls.Call{Nr: s.calls[0].Nr, Args: s.staged.args, Mem: s.leader()}, result)
}

// distribute copies what the kernel wrote for a staged call to every replica.
func (s *set) distribute(staged calls.Call, result calls.Result) *calls.Difference {
	difference := s.m.checker.Replicate(s.row, s.m.workbench.ledBy(staged, s.calls), result, behindStage{s.space})
	if difference != nil {
		difference.Replica--
	}
	return difference
}

// behindStage numbers the replicas from 1, as they are when a staged call leads.
type behindStage struct{ *space }

func (b behindStage) Recall(leader uint64, replica int) uint64 {
	return b.space.Recall(leader, replica-1)
}
