package profile

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"tandem/internal/sites"
)

// Pattern gives sites in any build of a file.
type Pattern struct {
	sites.Pattern
	Name  string
	Place Place
	// BuiltIn patterns cover several versions of a file, so one that fits nothing is no mistake.
	BuiltIn bool
}

func readAccessPatterns(v value) (patterns []Pattern) {
	const example = "[module.NAME.patterns.LABEL]"
	for _, entry := range v.table(example) {
		p := Pattern{Name: entry.key, Place: entry.place()}
		keys{
			"function": func(v value) {
				p.Function = v.checkText(item{decode[string](v, "a symbol in quotes"), v.place()}, `"run_pool"`)
			},
			"calls":   func(v value) { p.Calls = readTexts(v, `["pthread_cond_wait"]`) },
			"size":    func(v value) { p.Size = readSize(v) },
			"offsets": func(v value) { p.Offsets = readOffsets(v) },
			"stores":  func(v value) { p.Stores = v.boolean() },
		}.read(entry.table(example))
		if p.Function == "" && len(p.Calls) == 0 {
			entry.reject("the pattern %q does not say where to look: give it a function or calls", p.Name)
		}
		patterns = append(patterns, p)
	}
	return patterns
}

func readSize(v value) uint8 {
	const sizes = "1, 2, 4 or 8"
	size := decode[int64](v, sizes)
	if !slices.Contains([]int64{1, 2, 4, 8}, size) {
		v.reject("size must be %s", sizes)
	}
	return uint8(size)
}

func readOffsets(v value) (offsets []int32) {
	const example = "[0, 0x18]"
	for _, it := range v.list(example) {
		offset, ok := it.content.(int64)
		if !ok || offset < math.MinInt32 || offset > math.MaxInt32 {
			v.doc.reject(it.place, "bad offset %#v: use whole numbers of 32 bits with no quotes, as in %s", it.content, example)
		}
		offsets = append(offsets, int32(offset))
	}
	return offsets
}

func (w *writer) pattern(module string, p Pattern) {
	fmt.Fprintf(w, "\n[%v]\n", toml.Key{"module", printable(module), "patterns", printable(p.Name)})
	w.text("function", p.Function)
	w.list("calls", p.Calls)
	if p.Size != 0 {
		fmt.Fprintf(w, "size = %d\n", p.Size)
	}
	if p.Offsets != nil {
		fmt.Fprintf(w, "offsets = %s\n", strings.ReplaceAll(fmt.Sprint(p.Offsets), " ", ", "))
	}
	if p.Stores {
		w.WriteString("stores = true\n")
	}
}
