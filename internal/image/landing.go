package image

// landingPads returns where the unwinder may resume a function: its catch clauses and cleanups.
// It reports whether the exception table could be read within the budget.
func (f *File) landingPads(fr frame, work *budget) ([]Vaddr, bool) {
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
		if !work.spend(1) {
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

// budget bounds the steps spent on tables, which a hostile file can make overlap so that reading
// them all takes quadratic time.
type budget int64

func (f *File) newBudget() *budget {
	work := budget(1<<20 + 16*min(f.size, maxContents))
	return &work
}

// spend reports whether n more steps are allowed.
func (b *budget) spend(n int) bool {
	*b -= budget(n)
	return *b >= 0
}
