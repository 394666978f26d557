package task

import "slices"

// Lock keeps other tasks out of something while its holder waits.
type Lock struct {
	held    bool
	waiting []*Task
}

// Holding runs do with a lock held.
func (t *Task) Holding(l *Lock, do func() error) error {
	err := t.WaitUntil(func() bool {
		if l.held && !slices.Contains(l.waiting, t) {
			l.waiting = append(l.waiting, t)
		}
		return !l.held
	})
	if err != nil {
		return err
	}
	l.held = true
	defer l.release()
	return do()
}

func (l *Lock) release() {
	l.held = false
	for _, t := range l.waiting {
		t.Wake()
	}
	l.waiting = l.waiting[:0]
}
