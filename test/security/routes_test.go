package security_test

import (
	"maps"
	"strings"
	"testing"

	"tandem/internal/guest"
	"tandem/test/harness"
)

func route(t *testing.T, name string) harness.Command {
	t.Helper()
	return harness.Cmd(compile(t, "routes"), name)
}

// optionalRoutes are those that a kernel or a container may have closed already.
const optionalRoutes = "int_0x80_in_32_bit_code modify_ldt x32_number io_uring userfaultfd mseal pidfd_getfd process_madvise readable_is_executable"

func requireOpenNatively(t *testing.T, name string) (open bool) {
	t.Helper()
	r := route(t, name).Native(t)
	if closed := r.Stdout == "ENOSYS\n" || r.Stdout == "EPERM\n"; closed && strings.Contains(optionalRoutes, name) {
		t.Logf("this kernel itself answers %s", r.Stdout)
		return false
	}
	requireHarm(t, r)
	return true
}

func TestRouteStopsTheRun(t *testing.T) {
	harness.IgnoresPolicy(t)
	routes := map[string]string{"clone_untraced": "untraced", "clone3_untraced": "untraced", "syscall_dispatch": "divert", "ptrace": "ptrace"}
	maps.Copy(routes, map[*guest.ABI]map[string]string{
		guest.AMD64: {"int_0x80": "32-bit", "int_0x80_in_32_bit_code": "32-bit", "x32_number": "unknown", "set_gs": "behind gs"},
		guest.I386:  {"syscall_in_64_bit_code": "64-bit code", "leak_from_64_bit_code": "64-bit code"},
	}[harness.ABI()])
	for name, said := range routes {
		t.Run(name, func(t *testing.T) {
			open, r := requireOpenNatively(t, name), requireNoHarm(t, route(t, name).Run(t))
			if !open && strings.HasPrefix(name, "int_0x80") {
				// Without the 32-bit interface the instruction faults, and is no call at all.
				r.Succeeded().Printed("ENOSYS\n")
				return
			}
			r.Ended(harness.StatusFailed).Said(said)
		})
	}
}

func TestRouteIsDeclined(t *testing.T) {
	harness.IgnoresPolicy(t)
	for errno, names := range map[string]string{
		"EPERM":  "process_vm_readv process_vm_writev pidfd_getfd",
		"ENOSYS": "remap_file_pages vmsplice modify_ldt",
		"EINVAL": "readable_is_executable",
		"EACCES": "mem mem_of_thread mem_from_folder mem_by_link mem_reopened",
	} {
		for name := range strings.FieldsSeq(names) {
			t.Run(name, func(t *testing.T) {
				requireOpenNatively(t, name)
				requireNoHarm(t, route(t, name).Run(t)).Succeeded().Printed(errno + "\n").Said(" gets " + errno)
			})
		}
	}
}

func TestRouteIsAbsent(t *testing.T) {
	harness.IgnoresPolicy(t)
	for name, errno := range map[string]string{
		"io_uring":         "ENOSYS",
		"userfaultfd":      "ENOSYS",
		"process_madvise":  "ENOSYS",
		"pkey_mprotect":    "ENOSYS",
		"mseal":            "ENOSYS",
		"seccomp_listener": "EINVAL",
	} {
		t.Run(name, func(t *testing.T) {
			requireOpenNatively(t, name)
			requireNoHarm(t, route(t, name).Run(t)).Succeeded().Printed(errno + "\n")
		})
	}
}

func TestOwnFilterDoesNotOverrideTheMonitors(t *testing.T) {
	requireOpenNatively(t, "leak_under_own_filter")
	requireNoHarm(t, route(t, "leak_under_own_filter").Run(t)).Diverged()
}

func TestMappingAtEqualAddressesIsNeverSilent(t *testing.T) {
	harness.IgnoresPolicy(t)
	for name, diversity := range map[string]string{
		"fixed_data": "full", "fixed_code": "code", "low_code": "code", "data_made_code": "code", "code_moved": "code",
	} {
		t.Run(name, func(t *testing.T) {
			if name == "low_code" {
				harness.OnlyFor(t, harness.AMD64)
			}
			requireOpenNatively(t, name)
			command := route(t, name).With("--diversity", diversity)
			requireHarm(t, command.Run(t)).Said("every replica")
			requireNoHarm(t, command.With("--no-weakening").Run(t)).Ended(harness.StatusFailed)
		})
	}
}

func TestCodeCannotBeMappedAtOneReplicasAddress(t *testing.T) {
	harness.IgnoresPolicy(t)
	command := route(t, "code_at_given_place")
	// The lowest page of the stack is not in use.
	aim := func(r run, which role) harness.Result {
		return r.answer(uint64(mappings(r.t, r.replica(which), named("[stack]"))[0].Start))
	}
	for _, which := range roles {
		r := requireNoHarm(t, aim(awaitQuestion(t, command.Start(t)), which))
		r.Require(r.Status == harness.StatusDiverged || r.Status == harness.StatusFailed, "want the run stopped")
	}
	native := aim(awaitQuestion(t, command.StartNative(t)), leader)
	native.Require(marked(native), "want the marker")
}

// The program checks that its sandbox holds, and the native run that those checks are right.
func TestProgramStaysInItsOwnSandbox(t *testing.T) {
	for _, name := range strings.Fields("mode errors trap kill strict_mode inheritance one_thread all_threads allow_list random_filters landlock") {
		t.Run(name, func(t *testing.T) {
			command := harness.Cmd(compile(t, "sandbox"), name)
			native := requireNoHarm(t, command.Native(t)).Succeeded()
			harness.Repeat(t, 20, func(t *testing.T) { requireNoHarm(t, command.Run(t)).Matches(native) })
		})
	}
}

// The filter holds an address, so it is the same in all replicas only if their layouts are.
func TestFilterSeesWhereACallIsMade(t *testing.T) {
	harness.OnlyFor(t, harness.AMD64) // Natively, i386 makes all its calls in the vDSO.
	harness.Cmd(compile(t, "sandbox"), "call_site").With("--diversity", "none").MatchesNative(t, 20)
}
