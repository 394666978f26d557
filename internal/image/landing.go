package image

// landingPads returns where the unwinder may resume a function: its catch clauses and cleanups.
// It reports whether the exception table could be read within the budget.
func (f *File) landingPads(fr frame, work *Budget) ([]Vaddr, bool) {
	c := f.cursorAt(fr.lsda)
	base := fr.Start
	if e := c.encoding(); e != encOmitted {
		base = c.pointer(e)
	}
	if types := c.encoding(); types != encOmitted {
		c.leb(false)
	}
	e := c.encoding()
	callSites := c.take(c.leb(false))
	var pads []Vaddr
	for len(callSites.rest) > 0 {
		if !work.Spend(1) {
			return pads, false
		}
		callSites.number(e) // start
		callSites.number(e) // length
		if pad := callSites.number(e); pad != 0 {
			pads = append(pads, base+Vaddr(pad))
		}
		callSites.leb(false) // action
	}
	return pads, !callSites.failed
}
