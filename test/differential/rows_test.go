package differential

import (
	"strings"

	"tandem/internal/calls"
)

// leftOut says why a call, or a call and its command, is not made here. test/calls makes each.
var leftOut = reasons(map[string]string{
	"it ends or doubles the thread that would report":           "fork vfork clone clone3 execve execveat exit exit_group rt_sigreturn",
	"it takes away the caller's thread pointer, stack or calls": "arch_prctl/ARCH_SET_FS seccomp/SECCOMP_SET_MODE_STRICT prctl/PR_SET_SECCOMP/SECCOMP_MODE_STRICT",
	"the kernel takes too long over it":                         "io_destroy",
	"it returns only for a signal":                              "pause",
	"it flushes every file system of the machine":               "sync syncfs",
	"it gives each replica an address of its own":               "arch_prctl/ARCH_GET_FS prctl/PR_GET_TID_ADDRESS prctl/PR_GET_AUXV get_robust_list io_setup",
	"tandem sets it, as the compatibility page says":            "prctl/PR_GET_NO_NEW_PRIVS",
})

func reasons(lists map[string]string) map[string]string {
	all := map[string]string{}
	for reason, names := range lists {
		for name := range strings.FieldsSeq(names) {
			all[name] = reason
		}
	}
	return all
}

func nameOf(row *calls.Row) string {
	return strings.Join(append([]string{row.Name}, strings.Fields(row.Command)...), "/")
}

// isIn reports whether a list has a row, or one that leads to it.
func isIn(list map[string]string, row *calls.Row) bool {
	for name := nameOf(row) + "/"; name != ""; name = name[:strings.LastIndex(name[:len(name)-1], "/")+1] {
		if list[name[:len(name)-1]] != "" {
			return true
		}
	}
	return false
}

// varying lists the calls whose answers differ from one native run to the next. For those, the test
// compares whether they fail, and how far they write.
var varying = reasons(map[string]string{
	"time": `time gettimeofday clock_gettime times getrusage sysinfo adjtimex clock_adjtime sched_rr_get_interval ioctl/SIOCGSTAMP ioctl/SIOCGSTAMPNS
		getsockopt/SOL_TCP/TCP_INFO getsockopt/SOL_TCP/TCP_CC_INFO msgctl semctl shmctl select pselect6 ppoll`,
	"a case before it may have named the host": "uname",
	"ids": `getpid getppid gettid getpgrp getpgid getsid setsid set_tid_address getcpu msgget semget shmget ioctl/TIOCGPTN ioctl/TIOCGDEV ioctl/PIDFD_GET_INFO
		getsockopt/SOL_SOCKET/SO_PEERCRED getsockopt/SOL_SOCKET/SO_COOKIE getsockopt/SOL_SOCKET/SO_NETNS_COOKIE getsockopt/SOL_SOCKET/SO_INCOMING_CPU
		futex/FUTEX_LOCK_PI futex/FUTEX_LOCK_PI_PRIVATE futex/FUTEX_TRYLOCK_PI futex/FUTEX_TRYLOCK_PI_PRIVATE futex/FUTEX_LOCK_PI2 futex/FUTEX_LOCK_PI2_PRIVATE`,
	"ports":  "accept accept4 getsockname getpeername recvfrom recvmsg recvmmsg",
	"inodes": "stat lstat fstat newfstatat statx statfs fstatfs getdents getdents64 getcwd ioctl/FS_IOC_GETVERSION ioctl/FS_IOC_FIEMAP cachestat",
	"chance": "getrandom syslog",
})

// hints give the registers that a row describes only as numbers.
var hints = func() map[string]map[int][]value {
	all := map[string]map[int][]value{}
	hint := func(register int, names string, choices ...value) {
		for name := range strings.FieldsSeq(names) {
			if all[name] == nil {
				all[name] = map[int][]value{}
			}
			all[name][register] = choices
		}
	}
	const nobody = 30000
	hint(0, `kill tkill tgkill rt_sigqueueinfo rt_tgsigqueueinfo pidfd_open getpgid setpgid getsid prlimit64 sched_getaffinity sched_setaffinity
		sched_getparam sched_setparam sched_getscheduler sched_setscheduler sched_getattr sched_setattr sched_rr_get_interval`, self.value(), self.value(), number(nobody))
	hint(1, "tgkill rt_tgsigqueueinfo setpgid", self.value())
	hint(0, "getpriority setpriority", number(0))
	hint(0, "ioprio_get ioprio_set", number(1))
	hint(1, "getpriority setpriority ioprio_get ioprio_set", number(0), number(nobody))
	hint(0, "msgsnd msgrcv msgctl", messages.value())
	hint(0, "semop semtimedop semctl", semaphores.value())
	hint(0, "shmat shmctl", segment.value())
	hint(2, "shmat", number(0o10000)) // The strict policy refuses a writable one.
	hint(0, "timer_settime timer_gettime timer_getoverrun timer_delete", clock.value())
	hint(0, "io_destroy io_submit io_cancel io_getevents", context.value())
	hint(0, "mq_timedsend mq_timedreceive mq_getsetattr mq_notify", queue.value())
	hint(0, "fcntl/F_SET_RW_HINT", data.value(), folder.value(), memory.value(), pipeOut.value()) // Other inodes outlive the run.
	hint(0, "select pselect6", number(0), number(8))
	hint(3, "mmap", number(0x22), number(0x22), number(0x32), number(2), number(0x100022))
	hint(4, "mmap", data.value(), memory.value(), zeros.value(), folder.value(), pipeOut.value(), closed.value()) // Tandem maps no socket.
	hint(2, "mmap mprotect", number(0), number(1), number(3))
	hint(1, "mremap", number(page), number(2*page))
	hint(2, "mremap", number(page), number(3*page), number(0))
	return all
}()

// hintsFor returns those of a row, or else those of its call.
func hintsFor(row *calls.Row) map[int][]value {
	if own, ok := hints[nameOf(row)]; ok {
		return own
	}
	return hints[row.Name]
}
