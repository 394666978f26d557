package calls

import "golang.org/x/sys/unix"

const maxHostName = 64

var (
	administration = refused("it administers the whole machine")
	mounting       = refused("it changes the mounts that the monitor relies on")
	hardware       = refused("port access would bypass the monitor")
	probes         = refused("only the kernel's own probe trampolines make this call")
	removed        = absent("Linux does not implement it on x86-64")
	obsolete       = absent("it is obsolete, and kernels may be built without it")
)

var systemRows = rows{
	unix.SYS_UNAME:         effect(out(fixed(390))),
	unix.SYS_SYSINFO:       effect(out(fixed(112))),
	unix.SYS_GETRANDOM:     effect(filled(lenIn(1)), size, flags),
	unix.SYS_SETHOSTNAME:   effect(in(intIn(1).failsOver(maxHostName)), size32),
	unix.SYS_SETDOMAINNAME: effect(in(intIn(1).failsOver(maxHostName)), size32),
	unix.SYS_SYSLOG: by(integer).otherwise(administration).among([]command{
		{"SYSLOG_ACTION_READ_ALL", unix.SYSLOG_ACTION_READ_ALL, effect(filled(intIn(2)), size32)},
		{"SYSLOG_ACTION_SIZE_UNREAD", unix.SYSLOG_ACTION_SIZE_UNREAD, effect()},
		{"SYSLOG_ACTION_SIZE_BUFFER", unix.SYSLOG_ACTION_SIZE_BUFFER, effect()},
	}),

	unix.SYS_BPF:             absent("programs in the kernel would act without being compared"),
	unix.SYS_PERF_EVENT_OPEN: absent("counters and samples differ between replicas"),
	unix.SYS_STATMOUNT:       useProc,
	unix.SYS_LISTMOUNT:       useProc,

	unix.SYS_REBOOT:          administration,
	unix.SYS_KEXEC_LOAD:      administration,
	unix.SYS_KEXEC_FILE_LOAD: administration,
	unix.SYS_INIT_MODULE:     administration,
	unix.SYS_FINIT_MODULE:    administration,
	unix.SYS_DELETE_MODULE:   administration,
	unix.SYS_SWAPON:          administration,
	unix.SYS_SWAPOFF:         administration,
	unix.SYS_ACCT:            administration,
	unix.SYS_QUOTACTL:        administration,
	unix.SYS_QUOTACTL_FD:     administration,
	unix.SYS_VHANGUP:         administration,

	unix.SYS_MOUNT:          mounting,
	unix.SYS_UMOUNT2:        mounting,
	unix.SYS_PIVOT_ROOT:     mounting,
	unix.SYS_OPEN_TREE:      mounting,
	unix.SYS_OPEN_TREE_ATTR: mounting,
	unix.SYS_MOVE_MOUNT:     mounting,
	unix.SYS_MOUNT_SETATTR:  mounting,
	unix.SYS_FSOPEN:         mounting,
	unix.SYS_FSCONFIG:       mounting,
	unix.SYS_FSMOUNT:        mounting,
	unix.SYS_FSPICK:         mounting,

	unix.SYS_IOPL:   hardware,
	unix.SYS_IOPERM: hardware,

	unix.SYS_UPROBE:    probes,
	unix.SYS_URETPROBE: probes,

	unix.SYS_USTAT: obsolete,
	unix.SYS_SYSFS: obsolete,

	unix.SYS_USELIB:          removed,
	unix.SYS__SYSCTL:         removed,
	unix.SYS_CREATE_MODULE:   removed,
	unix.SYS_GET_KERNEL_SYMS: removed,
	unix.SYS_QUERY_MODULE:    removed,
	unix.SYS_NFSSERVCTL:      removed,
	unix.SYS_GETPMSG:         removed,
	unix.SYS_PUTPMSG:         removed,
	unix.SYS_AFS_SYSCALL:     removed,
	unix.SYS_TUXCALL:         removed,
	unix.SYS_SECURITY:        removed,
	unix.SYS_VSERVER:         removed,
	unix.SYS_SET_THREAD_AREA: removed,
	unix.SYS_GET_THREAD_AREA: removed,
	unix.SYS_LOOKUP_DCOOKIE:  removed,
	unix.SYS_EPOLL_CTL_OLD:   removed,
	unix.SYS_EPOLL_WAIT_OLD:  removed,
}
