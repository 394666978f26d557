package image

// Budget bounds the steps of work that a hostile file could make quadratic.
type Budget int64

// Spend reports whether n more steps are allowed.
func (b *Budget) Spend(n int) bool {
	*b -= Budget(n)
	return *b >= 0
}

// newBudget allows for reading all of a file's tables, unless they overlap.
func (f *File) newBudget() *Budget {
	work := Budget(1<<20 + 16*min(f.size, maxContents))
	return &work
}
