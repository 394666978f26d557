package image

// form is how DWARF encodes a value (DW_FORM_*).
type form uint64

const (
	formAddr, formBlock2, formBlock4, formData2, formData4           form = 0x01, 0x03, 0x04, 0x05, 0x06
	formData8, formString, formBlock, formBlock1, formData1          form = 0x07, 0x08, 0x09, 0x0a, 0x0b
	formFlag, formSdata, formStrp, formUdata, formRefAddr            form = 0x0c, 0x0d, 0x0e, 0x0f, 0x10
	formRef1, formRef2, formRef4, formRef8, formRefUdata             form = 0x11, 0x12, 0x13, 0x14, 0x15
	formIndirect, formSecOffset, formExprloc, formFlagPresent        form = 0x16, 0x17, 0x18, 0x19
	formStrx, formAddrx, formRefSup4, formStrpSup, formData16        form = 0x1a, 0x1b, 0x1c, 0x1d, 0x1e
	formLineStrp, formRefSig8, formImplicit, formLoclistx            form = 0x1f, 0x20, 0x21, 0x22
	formRnglistx, formRefSup8, formStrx1, formStrx2, formStrx3       form = 0x23, 0x24, 0x25, 0x26, 0x27
	formStrx4, formAddrx1, formAddrx2, formAddrx3, formAddrx4        form = 0x28, 0x29, 0x2a, 0x2b, 0x2c
	formGNUAddrIndex, formGNUStrIndex, formGNURefAlt, formGNUStrpAlt form = 0x1f01, 0x1f02, 0x1f20, 0x1f21
)

// value is an attribute as it is stored. Its form is 0 if the attribute is absent.
type value struct {
	form   form
	number uint64
	inline []byte
}

func (c *cursor) value(f form, s shape) value {
	if f == formIndirect {
		f = form(c.leb(false))
	}
	v := value{form: f}
	switch f {
	case formFlagPresent:
	case formData1, formFlag, formRef1, formStrx1, formAddrx1:
		v.number = c.fixed(1)
	case formData2, formRef2, formStrx2, formAddrx2:
		v.number = c.fixed(2)
	case formStrx3, formAddrx3:
		v.number = c.fixed(3)
	case formData4, formRef4, formRefSup4, formStrx4, formAddrx4:
		v.number = c.fixed(4)
	case formAddr:
		v.number = c.fixed(s.addressSize)
	case formData8, formRef8, formRefSig8, formRefSup8:
		v.number = c.fixed(8)
	case formSdata, formUdata, formRefUdata, formStrx, formAddrx, formLoclistx, formRnglistx, formGNUAddrIndex, formGNUStrIndex:
		v.number = c.leb(f == formSdata)
	case formRefAddr:
		if s.version == 2 {
			s.offsetSize = s.addressSize
		}
		fallthrough
	case formStrp, formSecOffset, formStrpSup, formLineStrp, formGNURefAlt, formGNUStrpAlt:
		v.number = c.fixed(s.offsetSize)
	case formString:
		v.inline = c.text()
	case formData16:
		c.take(16)
	case formBlock1:
		c.take(c.fixed(1))
	case formBlock2:
		c.take(c.fixed(2))
	case formBlock4:
		c.take(c.fixed(4))
	case formBlock, formExprloc:
		c.take(c.leb(false))
	default:
		c.fail()
	}
	return v
}

// element reads one of the numbers in an array at base.
func element(section []byte, base, index, size uint64) uint64 {
	c := within(section, base+index*size)
	return c.fixed(size)
}

// text returns a string, or "" if it is kept in another file.
func (u *unit) text(v value) string {
	var c cursor
	switch v.form {
	case formString:
		return string(v.inline)
	case formStrp:
		c = within(u.names, v.number)
	case formLineStrp:
		c = within(u.lineNames, v.number)
	case formStrx, formStrx1, formStrx2, formStrx3, formStrx4:
		c = within(u.names, element(u.nameOffsets, u.nameBase, v.number, u.offsetSize))
	}
	return string(c.text())
}

func (u *unit) address(v value) (Vaddr, bool) {
	switch v.form {
	case formAddr:
		return Vaddr(v.number), true
	case formAddrx, formAddrx1, formAddrx2, formAddrx3, formAddrx4:
		return u.indexedAddress(v.number), true
	}
	return 0, false
}

func (u *unit) indexedAddress(index uint64) Vaddr {
	return Vaddr(element(u.addr, u.addrBase, index, u.addressSize))
}

// reference returns the offset in .debug_info of the entry that v names.
func (u *unit) reference(v value) (uint64, bool) {
	if formRef1 <= v.form && v.form <= formRefUdata {
		return u.offset + v.number, true
	}
	return v.number, v.form == formRefAddr
}

// codeOf returns the addresses that an entry covers.
func (u *unit) codeOf(e *entry) []Function {
	var code []Function
	add := func(start, end Vaddr) {
		// The linker moves what it discards to address 0.
		if start != 0 && start < end && u.work.Spend(keepCost) {
			code = append(code, Function{start, end})
		}
	}
	switch list := e.ranges; {
	case list.form == 0:
		start, _ := u.address(e.low)
		end, absolute := u.address(e.high)
		if !absolute {
			end = start + Vaddr(e.high.number)
		}
		add(start, end)
	case u.version < 5:
		u.readRangePairs(within(u.ranges, list.number), add)
	case list.form == formRnglistx:
		u.readRangeList(within(u.rangeLists, u.rangeBase+element(u.rangeLists, u.rangeBase, list.number, u.offsetSize)), add)
	default:
		u.readRangeList(within(u.rangeLists, list.number), add)
	}
	return code
}

func (u *unit) readRangePairs(c cursor, add func(start, end Vaddr)) {
	for base := u.base; u.work.Spend(2); {
		switch start, end := Vaddr(c.fixed(u.addressSize)), Vaddr(c.fixed(u.addressSize)); {
		case start == 0 && end == 0:
			return
		case start == ^Vaddr(0)>>(64-8*u.addressSize):
			base = end
		default:
			add(base+start, base+end)
		}
	}
}

func (u *unit) readRangeList(c cursor, add func(start, end Vaddr)) {
	const baseIndex, twoIndexes, indexLength, twoOffsets, baseAddress, twoAddresses, addressLength = 1, 2, 3, 4, 5, 6, 7
	number := func() Vaddr { return Vaddr(c.leb(false)) }
	indexed := func() Vaddr { return u.indexedAddress(c.leb(false)) }
	direct := func() Vaddr { return Vaddr(c.fixed(u.addressSize)) }
	for base := u.base; u.work.Spend(3); {
		switch c.fixed(1) {
		case baseIndex:
			base = indexed()
		case baseAddress:
			base = direct()
		case twoIndexes:
			add(indexed(), indexed())
		case twoAddresses:
			add(direct(), direct())
		case twoOffsets:
			if start, end := number(), number(); base != 0 {
				add(base+start, base+end)
			}
		case indexLength:
			start := indexed()
			add(start, start+number())
		case addressLength:
			start := direct()
			add(start, start+number())
		default:
			return
		}
	}
}
