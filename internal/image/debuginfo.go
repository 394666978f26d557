package image

import (
	"cmp"
	"debug/dwarf"
	"sort"
)

// unit is one compilation unit of .debug_info.
type unit struct {
	*Debug
	shape
	offset  uint64
	entries cursor
	layouts map[uint64]abbreviation

	// These come from its first entry.
	code                          []Function
	base                          Vaddr
	addrBase, nameBase, rangeBase uint64
	lineTable                     value

	lines  lazy[lineTable]
	scopes lazy[[]scope]
}

// abbreviation is the layout of some entries.
type abbreviation struct {
	tag    dwarf.Tag
	fields []field
}

type field struct {
	attr     dwarf.Attr
	form     form
	implicit uint64
}

// entry holds the few attributes that say what code is called and where it came from.
type entry struct {
	tag                                     dwarf.Tag
	name, mangled, origin                   value
	low, high, ranges, lineTable            value
	callFile, callLine                      value
	addrBase, nameBase, rangeBase, unwanted value
}

// attrOldLinkageName is what compilers used before DWARF 4 had dwarf.AttrLinkageName.
const attrOldLinkageName dwarf.Attr = 0x2007

func (e *entry) slot(attr dwarf.Attr) *value {
	switch attr {
	case dwarf.AttrName:
		return &e.name
	case dwarf.AttrLinkageName, attrOldLinkageName:
		return &e.mangled
	case dwarf.AttrAbstractOrigin, dwarf.AttrSpecification:
		return &e.origin
	case dwarf.AttrLowpc:
		return &e.low
	case dwarf.AttrHighpc:
		return &e.high
	case dwarf.AttrRanges:
		return &e.ranges
	case dwarf.AttrStmtList:
		return &e.lineTable
	case dwarf.AttrCallFile:
		return &e.callFile
	case dwarf.AttrCallLine:
		return &e.callLine
	case dwarf.AttrAddrBase:
		return &e.addrBase
	case dwarf.AttrStrOffsetsBase:
		return &e.nameBase
	case dwarf.AttrRnglistsBase:
		return &e.rangeBase
	}
	return &e.unwanted
}

// scope is the code of a function, or of one inlined call.
type scope struct {
	code               []Function
	entry              uint64 // an offset in .debug_info
	inlined            bool
	callFile, callLine uint32
}

func (d *Debug) readUnits() {
	// Every lookup goes through all units.
	const unitCost = 32 * keepCost
	const compileUnit, partialUnit, skeletonUnit = 1, 3, 4
	for all := within(d.info, 0); len(all.rest) > 0 && d.work.Spend(unitCost); {
		u := &unit{Debug: d, offset: uint64(all.at)}
		u.entries, u.shape = all.unit()
		c := &u.entries
		var kind, size, layouts uint64 = compileUnit, 0, 0
		if u.version < 5 {
			layouts, size = c.fixed(u.offsetSize), c.fixed(1)
		} else if kind, size, layouts = c.fixed(1), c.fixed(1), c.fixed(u.offsetSize); kind == skeletonUnit {
			c.take(8) // the id of the rest, which is in another file
		}
		if u.addressSize = size; (size == 4 || size == 8) && (kind == compileUnit || kind == partialUnit || kind == skeletonUnit) {
			u.layouts = d.abbreviationsAt(layouts)
			u.readRoot()
			d.units = append(d.units, u)
		}
	}
}

func (u *unit) readRoot() {
	var root entry
	u.readEntry(&u.entries, &root)
	u.addrBase, u.nameBase, u.rangeBase = root.addrBase.number, root.nameBase.number, root.rangeBase.number
	u.base, _ = u.address(root.low)
	u.code, u.lineTable = u.codeOf(&root), root.lineTable
}

func (d *Debug) abbreviationsAt(offset uint64) map[uint64]abbreviation {
	if known, ok := d.abbreviations[offset]; ok {
		return known
	}
	all := make(map[uint64]abbreviation)
	c := within(d.abbrev, offset)
	for code := c.leb(false); code != 0 && d.work.Spend(2*keepCost); code = c.leb(false) {
		a := abbreviation{tag: dwarf.Tag(c.leb(false))}
		c.fixed(1) // whether it has children
		for d.work.Spend(keepCost) {
			f := field{attr: dwarf.Attr(c.leb(false)), form: form(c.leb(false))}
			if f.form == 0 {
				break
			}
			if f.form == formImplicit {
				f.implicit = c.leb(true)
			}
			a.fields = append(a.fields, f)
		}
		all[code] = a
	}
	d.abbreviations[offset] = all
	return all
}

// readEntry overwrites e with the next entry. The one that ends a list of children has no tag.
func (u *unit) readEntry(c *cursor, e *entry) {
	code := c.leb(false)
	layout, known := u.layouts[code]
	*e = entry{tag: layout.tag}
	if code != 0 && !known || !u.work.Spend(2+len(layout.fields)) {
		c.fail()
		return
	}
	for _, f := range layout.fields {
		if f.form == formImplicit {
			*e.slot(f.attr) = value{form: f.form, number: f.implicit}
		} else {
			*e.slot(f.attr) = c.value(f.form, u.shape)
		}
	}
}

func (u *unit) readScopes() []scope {
	var all []scope
	var e entry
	for c := u.entries; len(c.rest) > 0; {
		offset := uint64(c.at)
		if u.readEntry(&c, &e); c.failed || e.tag != dwarf.TagSubprogram && e.tag != dwarf.TagInlinedSubroutine {
			continue
		}
		if code := u.codeOf(&e); len(code) > 0 && u.work.Spend(keepCost) {
			all = append(all, scope{code, offset, e.tag == dwarf.TagInlinedSubroutine, uint32(e.callFile.number), uint32(e.callLine.number)})
		}
	}
	return all
}

// nameOf follows an entry to its declaration, and prefers a mangled name, which is complete.
func (d *Debug) nameOf(offset uint64) string {
	const maxLinks = 8
	var plain string
	for links, more := 0, true; more && links < maxLinks; links++ {
		i := sort.Search(len(d.units), func(i int) bool { return d.units[i].offset > offset }) - 1
		if i < 0 {
			break
		}
		var e entry
		u, c := d.units[i], within(d.info, offset)
		u.readEntry(&c, &e)
		if mangled := u.text(e.mangled); mangled != "" {
			return mangled
		}
		plain = cmp.Or(plain, u.text(e.name))
		offset, more = u.reference(e.origin)
	}
	return plain
}
