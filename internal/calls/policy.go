package calls

// Policy says who checks a call.
type Policy string

// The policies.
const (
	Balanced Policy = "balanced" // the replicas check the calls that Scripts lists, in process
	Strict   Policy = "strict"   // the monitor checks every call
)

// Policies lists the values that users may name, the default first.
var Policies = []Policy{Balanced, Strict}
