package sites

import "tandem/internal/x86"

// orderLinkedQueues covers queues whose producer swaps in a node, and then links it from the node
// that the swap returned. The consumer follows that link with a plain load, far from any atomic
// op; in Rust's channels, before version 1.67, its assertions give it away.
func (m *module) orderLinkedQueues() {
	const xchg, reach = 0x87, 4
	consumers := m.mentioning("assertion failed: (*next).value.is_some()", "assertion failed: (*n).value.is_none()")
	for _, fn := range consumers {
		m.orderAll(fn, func(*access) bool { return true })
	}
	if len(consumers) == 0 {
		return
	}
	for fn := range m.with(hasAtomic) {
		previous, left := x86.NoReg, 0
		for in := range m.file.Instructions(fn.Function) {
			operand, _ := in.Mem()
			if left--; in.Is(x86.OneByte, xchg) && in.HasMem() && in.IsWordSized() {
				previous, left = in.Reg(), reach
			} else if left > 0 && in.IsStore() && operand.Base == previous && holds(m.file, Site{in.Addr, Plain}) {
				m.sites[in.Addr] = Plain
			}
		}
	}
}
