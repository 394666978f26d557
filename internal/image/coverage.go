package image

// Unknown returns the stretches of code that are in no function that Functions knows. They may be
// data, or functions that have no unwind table or symbol and that no known code calls.
func (f *File) Unknown() []Function { return f.gapsBetween(f.Functions()) }
