package layout

// Level says how the replicas' layouts differ.
type Level string

// The levels of diversity.
const (
	Auto Level = "auto" // Full, unless a profile rules it out; never given to New
	Full Level = "full" // no address is mapped in two replicas
	Code Level = "code" // no address is executable in two replicas
	None Level = "none" // identical layouts
)

// Levels lists the values that users may name.
var Levels = []Level{Auto, Full, Code, None}
