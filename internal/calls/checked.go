package calls

// Checked is a call that every replica has asked for. Only Check makes one.
type Checked struct {
	row  *Row
	nr   Number
	args Args
}

// Check is Compare, with proof of its verdict. The first of the calls is the one that may be made.
func (c *Checker) Check(r *Row, calls []Call, a Addresses) (Checked, *Difference) {
	if d := c.Compare(r, calls, a); d != nil {
		return Checked{}, d
	}
	return Checked{r, calls[0].Nr, calls[0].Args}, nil
}

// Row describes the call. It is nil in the zero value, which permits nothing.
func (c Checked) Row() *Row { return c.row }

// Number identifies the call.
func (c Checked) Number() Number { return c.nr }

// Args are the arguments that the kernel may be given.
func (c Checked) Args() Args { return c.args }
