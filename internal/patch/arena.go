package patch

// arena hands out short slices from shared blocks. A plan is made at every start, from thousands
// of them, and each page of memory that it touches costs a fault.
type arena[T any] struct{ spare []T }

const arenaBlock = 512

// take returns n zero values.
func (a *arena[T]) take(n int) []T {
	if n > len(a.spare) {
		a.spare = make([]T, max(n, arenaBlock))
	}
	taken := a.spare[:n:n]
	a.spare = a.spare[n:]
	return taken
}

func (a *arena[T]) clone(values []T) []T {
	return append(a.take(len(values))[:0], values...)
}
