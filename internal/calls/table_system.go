package calls

import (
	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
)

const maxHostName = 64

var (
	administration = declined(unix.EPERM, "it administers the whole machine")
	mounting       = declined(unix.EPERM, "it changes the mounts that the monitor relies on")
	hardware       = declined(unix.EPERM, "port access would bypass the monitor")
	probes         = refused("only the kernel's own probe trampolines make this call")
	removed        = absent("Linux does not implement it on x86-64")
	obsolete       = absent("it is obsolete, and kernels may be built without it")
)

var systemRows = rows{
	sys.Uname:         effect(out(fixed(390))),
	sys.Sysinfo:       effect(out(fixed(112)).in32(64)),
	sys.Getrandom:     effect(filled(lenIn(1)), size, flags).completes(FillsAll).proxiedFor(OnNothing).ahead(),
	sys.Sethostname:   effect(in(intIn(1).failsOver(maxHostName)), size32),
	sys.Setdomainname: effect(in(intIn(1).failsOver(maxHostName)), size32),
	sys.Syslog: by(integer).otherwise(administration).among([]command{
		{"SYSLOG_ACTION_READ_ALL", unix.SYSLOG_ACTION_READ_ALL, effect(filled(intIn(2)), size32)},
		{"SYSLOG_ACTION_SIZE_UNREAD", unix.SYSLOG_ACTION_SIZE_UNREAD, effect()},
		{"SYSLOG_ACTION_SIZE_BUFFER", unix.SYSLOG_ACTION_SIZE_BUFFER, effect()},
	}),

	sys.Bpf:           absent("programs in the kernel would act without being compared"),
	sys.PerfEventOpen: absent("counters and samples differ between replicas"),
	sys.Statmount:     useProc,
	sys.Listmount:     useProc,

	sys.Reboot:        administration,
	sys.KexecLoad:     administration,
	sys.KexecFileLoad: administration,
	sys.InitModule:    administration,
	sys.FinitModule:   administration,
	sys.DeleteModule:  administration,
	sys.Swapon:        administration,
	sys.Swapoff:       administration,
	sys.Acct:          administration,
	sys.Quotactl:      administration,
	sys.QuotactlFd:    administration,
	sys.Vhangup:       administration,

	sys.Mount:        mounting,
	sys.Umount2:      mounting,
	sys.PivotRoot:    mounting,
	sys.OpenTree:     mounting,
	sys.OpenTreeAttr: mounting,
	sys.MoveMount:    mounting,
	sys.MountSetattr: mounting,
	sys.Fsopen:       mounting,
	sys.Fsconfig:     mounting,
	sys.Fsmount:      mounting,
	sys.Fspick:       mounting,

	sys.Iopl:   hardware,
	sys.Ioperm: hardware,

	sys.Uprobe:    probes,
	sys.Uretprobe: probes,

	sys.Ustat: obsolete,
	sys.Sysfs: obsolete,

	sys.Uselib:        removed,
	sys.Sysctl:        removed,
	sys.CreateModule:  removed,
	sys.GetKernelSyms: removed,
	sys.QueryModule:   removed,
	sys.Nfsservctl:    removed,
	sys.Getpmsg:       removed,
	sys.Putpmsg:       removed,
	sys.AfsSyscall:    removed,
	sys.Tuxcall:       removed,
	sys.Security:      removed,
	sys.Vserver:       removed,
	sys.SetThreadArea: removed,
	sys.GetThreadArea: removed,
	sys.LookupDcookie: removed,
	sys.EpollCtlOld:   removed,
	sys.EpollWaitOld:  removed,
}
