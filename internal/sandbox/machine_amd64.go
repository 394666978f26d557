package sandbox

import "golang.org/x/sys/unix"

// Architecture is how filters and SIGSYS name the interface that a call came through.
const Architecture = unix.AUDIT_ARCH_X86_64
