package check

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// An Area is memory in the leader, outside the program's, that serves one call at a time. No replica
// can write the sealed half: a thread could otherwise change a buffer or a path between the check and
// the call. The open half takes results that must wait until the thread has its turn.
type Area struct{ Sealed, Open mem.Range }

const (
	smallestArea = 128 << 10
	// A larger area than keptArea is given back after its call. A write of one buffer that would need
	// such an area is made in pieces instead.
	keptArea    = tracee.LowWorkspace
	largestArea = 4 << 30
)

// Areas holds those of one address space. The zero value has none yet.
type Areas struct {
	free []Area
	file tracee.Code // the leader's memory, through which they are filled
}

// Fork returns those of a forked child.
func (a *Areas) Fork() *Areas { return &Areas{free: slices.Clone(a.free)} }

// Close lets go of the leader's memory.
func (a *Areas) Close() {
	if a.file != nil {
		a.file.Close()
	}
}

func (a *Areas) giveBack(area Area) {
	if area != (Area{}) {
		a.free = append(a.free, area)
	}
}

// takeArea finds an area whose halves have at least this size, and readies WriteSealed, which a helper may call.
func (c *Call) takeArea(size uint64) (Area, error) {
	area, err := c.findArea(size)
	a := c.checker.areas
	if err != nil || a.file != nil {
		return area, err
	}
	file, err := c.Set().Leader().OpenCode()
	if err != nil {
		a.giveBack(area)
		return Area{}, fmt.Errorf("cannot stage a call: %w", err)
	}
	a.file = file
	return area, nil
}

func (c *Call) findArea(size uint64) (Area, error) {
	a, space := c.checker.areas, c.Set().Process().Space()
	if i := slices.IndexFunc(a.free, func(area Area) bool { return area.Sealed.Size() >= size }); i >= 0 {
		found := a.free[i]
		a.free = slices.Delete(a.free, i, i+1)
		return found, nil
	}
	if size > largestArea {
		return Area{}, space.Refuse(c.Row().Name, fmt.Sprintf("its buffers hold more than %d GiB, and other threads could change them", largestArea>>30))
	}
	// Doubling keeps the areas few when a program's buffers grow.
	half := uint64(smallestArea)
	for half < size {
		half *= 2
	}
	start, ok := space.HideInLeader(2 * (half + mem.PageSize))
	if !ok {
		return Area{}, space.Refuse(c.Row().Name, "other threads could change its buffers, and a 32-bit address space has no room for a copy of them")
	}
	made := Area{mem.Span(start, half), mem.Span(start.Add(half+mem.PageSize), half)}
	leader, err := c.Set().StopLeader()
	if err == nil {
		err = leader.Do(replica.MapFresh(made.Sealed, unix.PROT_READ, unix.MAP_NORESERVE))
	}
	if err == nil {
		err = leader.Do(replica.MapFresh(made.Open, replica.ReadWrite, unix.MAP_NORESERVE))
	}
	if err != nil {
		return Area{}, err // The address space may outlive this thread, and must not get an area that is not there.
	}
	return made, nil
}

// WithArea lends use a further area, of at least a page.
func (c *Call) WithArea(use func(Area) error) error {
	area, err := c.takeArea(mem.PageSize)
	if err != nil {
		return err
	}
	defer c.checker.areas.giveBack(area)
	return use(area)
}

// WithSealed runs use with a few bytes at an address where no thread can change them.
func (c *Call) WithSealed(data []byte, use func(at mem.Addr) error) error {
	return c.WithArea(func(area Area) error {
		if err := c.WriteSealed(area.Sealed.Start, data); err != nil {
			return err
		}
		return use(area.Sealed.Start)
	})
}

// WriteSealed changes the sealed half of an area.
func (c *Call) WriteSealed(at mem.Addr, data []byte) error {
	if _, err := c.checker.areas.file.WriteAt(data, int64(at)); err != nil {
		return c.Set().Leader().Unreachable()
	}
	return nil
}

// Release frees the call's area.
func (c *Call) Release() error {
	area := c.area
	c.area, c.results = Area{}, inProgram
	if area.Sealed.Size() <= keptArea {
		c.checker.areas.giveBack(area)
		return nil
	}
	leader, err := c.Set().StopLeader()
	if err != nil {
		return err
	}
	whole := mem.Range{Start: area.Sealed.Start, End: area.Open.End + mem.PageSize}
	if err = leader.Do(replica.Unmap(whole)); err == nil {
		c.Set().Process().Space().Unhide(whole)
	}
	return err
}

func (c *Call) isInPieces() bool {
	return c.Row().Completion == calls.SendsAll && c.Row().Length(c.Args()) > keptArea
}

// NextPiece compares and seals as much of a write as is copied at a time, from an offset in its
// buffer. Request then sends that piece.
func (c *Call) NextPiece(from uint64) error {
	piece := slices.Clone(c.asked.Calls)
	for r := range piece {
		piece[r].Args = c.Row().Part(piece[r].Args, from, keptArea)
	}
	return c.seal(piece, calls.Inputs)
}

// seal compares a copy of the leader's call, and puts it in an area.
func (c *Call) seal(made []calls.Call, reach calls.Reach) (err error) {
	for size := uint64(0); ; size = c.needs {
		// One replica alone must not be able to make the monitor take much memory.
		if size > keptArea {
			if err := c.compareInPlace(made); err != nil {
				return err
			}
		}
		if err := c.Release(); err != nil {
			return err
		}
		if c.area, err = c.takeArea(size); err != nil {
			return err
		}
		if c.Row().Class == calls.Output && c.hasHelper(min(c.area.Sealed.Size(), c.sent())) {
			err = c.byHelper(made, func(made []calls.Call) error { return c.fillArea(made, reach) })
		} else {
			err = c.fillArea(made, reach)
		}
		if err != errTooSmall {
			return err
		}
	}
}

var errTooSmall = errors.New("the call needs a larger area")

func (c *Call) fillArea(made []calls.Call, reach calls.Reach) error {
	b := c.checker.buffers
	if err := b.prepare(c.area.Sealed.Size()); err != nil {
		return err
	}
	stage := &b.stage
	stage.Sealed.Range, stage.Open.Range = c.area.Sealed, c.area.Open
	copied := b.checker.Stage(c.Row(), made[0], stage, reach)
	if !stage.Fits() {
		c.needs = stage.Needs()
		return errTooSmall
	}
	if !stage.Open.IsEmpty() || c.Row().Completion == calls.SendsEach {
		c.results = inArea
	}
	if err := c.compareCopy(copied, made); err != nil {
		return err
	}
	for _, piece := range stage.Sealed.Pieces {
		if err := c.WriteSealed(piece.Start, stage.Sealed.At(piece)); err != nil {
			return err
		}
	}
	for _, piece := range stage.Open.Pieces {
		if uint64(made[0].Mem.Write(piece.Start, stage.Open.At(piece))) != piece.Size() {
			return c.Set().Leader().Unreachable()
		}
	}
	return nil
}
