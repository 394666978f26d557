package monitor

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
)

// stagedCall is a call whose results go to a room outside the program's memory, because other
// threads run while it waits. They reach every replica once the thread has the turn again.
type stagedCall struct {
	call calls.Call
	room mem.Range
}

const smallestRoom = 128 << 10

// takeRoom finds memory in the leader, outside the program's, for the length of one call.
func (s *set) takeRoom(size uint64) (mem.Range, error) {
	sp := s.space
	if i := slices.IndexFunc(sp.rooms, func(r mem.Range) bool { return r.Size() >= size }); i >= 0 {
		room := sp.rooms[i]
		sp.rooms = slices.Delete(sp.rooms, i, i+1)
		return room, nil
	}
	// Doubling keeps the rooms few when a program's buffers grow.
	size = max(smallestRoom, mem.PageUp(2*size))
	room := mem.Span(sp.layout.Hide(size)[0], size)
	return room, s.leader().do(anonymous(room, readWrite, unix.MAP_NORESERVE))
}

func (sp *space) returnRoom(room mem.Range) { sp.rooms = append(sp.rooms, room) }

// stage redirects the outputs of the leader's call, if the serial agent needs that.
func (s *set) stage(made *request) error {
	if !s.isSerial() || s.space.members == 1 || !s.mayWait() {
		return nil
	}
	_, size := s.m.checker.Stage(s.row, s.calls[0], mem.Range{})
	if size == 0 {
		return nil
	}
	room, err := s.takeRoom(size)
	if err != nil {
		return err
	}
	staged, _ := s.m.checker.Stage(s.row, s.calls[0], room)
	s.staged, made.args = stagedCall{staged, room}, staged.Args
	return nil
}

func (s *set) unstage() {
	if s.staged.room.Size() > 0 {
		s.space.returnRoom(s.staged.room)
		s.staged = stagedCall{}
	}
}

// replicate copies what the kernel wrote to every replica that does not have it yet.
func (s *set) replicate(result calls.Result) *calls.Difference {
	if s.staged.room.Size() == 0 {
		return s.m.checker.Replicate(s.row, s.calls, result, s.space)
	}
	difference := s.m.checker.Replicate(s.row, append([]calls.Call{s.staged.call}, s.calls...), result, behindStage{s.space})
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
