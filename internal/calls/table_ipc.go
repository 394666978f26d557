package calls

import (
	"slices"

	"tandem/internal/guest"
	"tandem/internal/guest/sys"

	"golang.org/x/sys/unix"
)

// Sizes of struct msqid_ds, semid_ds and shmid_ds.
const msqidSize, semidSize, shmidSize = 120, 104, 112

var msqidGet, semidGet, shmidGet = ipcGet(msqidSize, 88), ipcGet(semidSize, 64), ipcGet(shmidSize, 84)

// afterType leaves room for the long that starts a message.
func afterType(text arg) arg { return text.after(8).varying(ofHeader, 4, 4) }

var (
	semaphoreOps = array(structure(ushort, short, number(2, asHex)), lenIn(2))
	queueLimits  = ref(structure(pad(8).in32(4), long, size, pad(40).in32(20)))
)

var ipcRows = rows{
	sys.Msgget: effect(integer, flags),
	sys.Msgsnd: effect(integer, afterType(in(lenIn(2))), size, flags),
	sys.Msgrcv: effect(integer, afterType(filled(lenIn(2))), size, long, flags),
	sys.Msgctl: by(integer, integer).among([]command{
		{"IPC_RMID", unix.IPC_RMID, effect()},
		{"IPC_SET", unix.IPC_SET, ipcSet(msqidSize, pad(64).in32(44), size)},
		{"IPC_STAT", unix.IPC_STAT, msqidGet},
		{"IPC_INFO", 3, ipcGet(32, 32)},
		{"MSG_STAT", 11, msqidGet},
		{"MSG_INFO", 12, ipcGet(32, 32)},
		{"MSG_STAT_ANY", 13, msqidGet},
	}),

	sys.Semget:     effect(integer, integer, flags),
	sys.Semop:      effect(integer, semaphoreOps, size32),
	sys.Semtimedop: effect(integer, semaphoreOps, size32, timeout),
	sys.Semctl: by(integer, integer, integer).among([]command{
		{"IPC_RMID", unix.IPC_RMID, effect()},
		{"IPC_SET", unix.IPC_SET, ipcSet(semidSize)},
		{"IPC_STAT", unix.IPC_STAT, semidGet},
		{"IPC_INFO", 3, ipcGet(40, 40)},
		{"GETPID", 11, effect()},
		{"GETVAL", 12, effect()},
		{"GETALL", 13, effect(out(semaphoresIn(0)).of(2))},
		{"GETNCNT", 14, effect()},
		{"GETZCNT", 15, effect()},
		{"SETVAL", 16, effect(integer)},
		{"SETALL", 17, effect(in(semaphoresIn(0)).of(2))},
		{"SEM_STAT", 18, semidGet},
		{"SEM_INFO", 19, ipcGet(40, 40)},
		{"SEM_STAT_ANY", 20, semidGet},
	}),

	sys.Shmget: effect(integer, size, flags),
	sys.Shmat:  monitor(integer, address, flags),
	sys.Shmdt:  monitor(address),
	sys.Shmctl: by(integer, integer).among([]command{
		{"IPC_RMID", unix.IPC_RMID, effect()},
		{"IPC_SET", unix.IPC_SET, ipcSet(shmidSize)},
		{"IPC_STAT", unix.IPC_STAT, shmidGet},
		{"IPC_INFO", 3, ipcGet(72, 36)},
		{"SHM_LOCK", 11, effect()},
		{"SHM_UNLOCK", 12, effect()},
		{"SHM_STAT", 13, shmidGet},
		{"SHM_INFO", 14, ipcGet(48, 24)},
		{"SHM_STAT_ANY", 15, shmidGet},
	}),

	sys.MqOpen:         effect(path, openFlags, mode.only(ifAny(1, unix.O_CREAT)), queueLimits.only(ifAny(1, unix.O_CREAT))),
	sys.MqUnlink:       effect(path),
	sys.MqTimedsend:    leader(Output, fd, in(lenIn(2)), size, unsigned, timespec),
	sys.MqTimedreceive: leader(Input, fd, filled(lenIn(2)), size, intOut, timespec),
	sys.MqGetsetattr:   effect(fd, ref(structure(longFlags, pad(56).in32(28))), out(fixed(64)).in32(32)),
	sys.MqNotify: by(fd, sigevent).field(2).otherwise(effect()).among([]command{
		{"SIGEV_THREAD", sigevThread, absent("the kernel would hand the leader's function pointers to every replica")},
	}),
}

func ipcGet(width, width32 uint64) Row { return effect(out(fixed(width)).in32(width32)) }

// ipcSet is the row of IPC_SET, which takes only the owner, the permissions and the given
// further fields from a structure of the given width.
func ipcSet(width uint64, further ...arg) Row {
	fields := slices.Concat([]arg{pad(4), unsigned, unsigned, pad(8), mode.bits(0o777), pad(2)}, further)
	// For i386 the kernel reads a struct ipc64_perm, and no more of the rest than those fields.
	const permissionsSize32 = 36
	used := structure(fields...)
	rest := pad(width - used.size).in32(permissionsSize32 - min(used.as32(guest.Narrow).size, permissionsSize32))
	return effect(ref(structure(append(fields, rest)...)))
}
