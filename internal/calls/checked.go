package calls

import "tandem/internal/guest"

// Checked is a call that every replica has asked for. Only a comparison makes one.
type Checked struct {
	row  *Row
	nr   Number
	args Args
}

// Check is Compare, with proof of its verdict. The first of the calls is the one that may be made.
func (c *Checker) Check(r *Row, calls []Call, a Addresses) (Checked, *Difference) {
	return verdict(r, &calls[0], c.Compare(r, calls, a))
}

// CheckAllButPayload is Check for a write whose bytes are left to the leader. How many they are, and
// where they go, is still compared.
func (c *Checker) CheckAllButPayload(r *Row, calls []Call, a Addresses) (Checked, *Difference) {
	return verdict(r, &calls[0], c.compare(r, calls, a, true))
}

func verdict(r *Row, leader *Call, d *Difference) (Checked, *Difference) {
	if d != nil {
		return Checked{}, d
	}
	return Checked{r, leader.Nr, leader.Args}, nil
}

// Row describes the call. It is nil in the zero value, which permits nothing.
func (c Checked) Row() *Row { return c.row }

// Number identifies the call.
func (c Checked) Number() Number { return c.nr }

// Call is all that the kernel may be given.
func (c Checked) Call() guest.Call { return guest.Call{Nr: c.nr, Dialect: c.row.Dialect, Args: c.args} }

// Args are the arguments that the kernel may be given.
func (c Checked) Args() Args { return c.args }
