package sites

import (
	"slices"
	"strings"
)

// orderAtomicWaits covers libstdc++'s wait and notify where a compiler has not inlined them. Their accesses
// then lie in other functions than the futex call that would give them away.
func (m *module) orderAtomicWaits() {
	// The predicate of a spin is a lambda, which gets the value from another.
	const lambdaDepth = 2
	for _, fn := range m.functions {
		if slices.ContainsFunc(fn.names, countsWaiters) || fn.calls(waitsOrNotifies) {
			m.orderAll(fn, func(*access) bool { return true })
		}
		if slices.ContainsFunc(fn.names, spinsOnPredicate) {
			m.orderLambdas(fn.callees, lambdaDepth)
		}
	}
}

func (m *module) orderLambdas(functions []*function, depth int) {
	for _, fn := range functions {
		if depth > 0 && slices.ContainsFunc(fn.names, isLocalFunction) {
			m.orderAll(fn, func(*access) bool { return true })
			m.orderLambdas(fn.callees, depth-1)
		}
	}
}

func waitsOrNotifies(name string) bool {
	return startsWithAny(name,
		"_ZNSt8__detail15__platform_waitI", "_ZNSt8__detail17__platform_notifyI",
		"_ZSt21__atomic_wait_addressI", "_ZSt23__atomic_wait_address_vI", "_ZSt23__atomic_notify_addressI",
	)
}

func countsWaiters(name string) bool {
	return strings.HasPrefix(name, "_ZNKSt8__detail18__waiter_pool_base10_M_waiting")
}

func spinsOnPredicate(name string) bool {
	return strings.HasPrefix(name, "_ZNSt8__detail13__atomic_spinI")
}

func isLocalFunction(name string) bool { return strings.HasPrefix(name, "_ZZ") }
