package calls

import (
	"slices"

	"tandem/internal/guest/sys"

	"golang.org/x/sys/unix"
)

// Sizes of struct msqid_ds, semid_ds, shmid_ds and mq_attr, and of a message's type.
const msqidSize, semidSize, shmidSize, mqAttrSize, messageTypeSize = 120, 104, 112, 64, 8

var (
	semaphoreOps = array(structure(ushort, short, number(2, asHex)), lenIn(2))
	queueLimits  = ref(structure(pad(8), long, size, pad(40)))
)

var ipcRows = rows{
	sys.Msgget: effect(integer, flags),
	sys.Msgsnd: effect(integer, in(lenIn(2)).after(messageTypeSize), size, flags),
	sys.Msgrcv: effect(integer, filled(lenIn(2)).after(messageTypeSize), size, long, flags),
	sys.Msgctl: by(integer, integer).among([]command{
		{"IPC_RMID", unix.IPC_RMID, effect()},
		{"IPC_SET", unix.IPC_SET, ipcSet(msqidSize, pad(64), size)},
		{"IPC_STAT", unix.IPC_STAT, ipcGet(msqidSize)},
		{"IPC_INFO", 3, ipcGet(32)},
		{"MSG_STAT", 11, ipcGet(msqidSize)},
		{"MSG_INFO", 12, ipcGet(32)},
		{"MSG_STAT_ANY", 13, ipcGet(msqidSize)},
	}),

	sys.Semget:     effect(integer, integer, flags),
	sys.Semop:      effect(integer, semaphoreOps, size32),
	sys.Semtimedop: effect(integer, semaphoreOps, size32, timeout),
	sys.Semctl: by(integer, integer, integer).among([]command{
		{"IPC_RMID", unix.IPC_RMID, effect()},
		{"IPC_SET", unix.IPC_SET, ipcSet(semidSize)},
		{"IPC_STAT", unix.IPC_STAT, ipcGet(semidSize)},
		{"IPC_INFO", 3, ipcGet(40)},
		{"GETPID", 11, effect()},
		{"GETVAL", 12, effect()},
		{"GETALL", 13, effect(out(semaphoresIn(0)).of(2))},
		{"GETNCNT", 14, effect()},
		{"GETZCNT", 15, effect()},
		{"SETVAL", 16, effect(integer)},
		{"SETALL", 17, effect(in(semaphoresIn(0)).of(2))},
		{"SEM_STAT", 18, ipcGet(semidSize)},
		{"SEM_INFO", 19, ipcGet(40)},
		{"SEM_STAT_ANY", 20, ipcGet(semidSize)},
	}),

	sys.Shmget: effect(integer, size, flags),
	sys.Shmat:  monitor(integer, address, flags),
	sys.Shmdt:  monitor(address),
	sys.Shmctl: by(integer, integer).among([]command{
		{"IPC_RMID", unix.IPC_RMID, effect()},
		{"IPC_SET", unix.IPC_SET, ipcSet(shmidSize)},
		{"IPC_STAT", unix.IPC_STAT, ipcGet(shmidSize)},
		{"IPC_INFO", 3, ipcGet(72)},
		{"SHM_LOCK", 11, effect()},
		{"SHM_UNLOCK", 12, effect()},
		{"SHM_STAT", 13, ipcGet(shmidSize)},
		{"SHM_INFO", 14, ipcGet(48)},
		{"SHM_STAT_ANY", 15, ipcGet(shmidSize)},
	}),

	sys.MqOpen:         effect(path, openFlags, mode.only(ifAny(1, unix.O_CREAT)), queueLimits.only(ifAny(1, unix.O_CREAT))),
	sys.MqUnlink:       effect(path),
	sys.MqTimedsend:    leader(Output, fd, in(lenIn(2)), size, unsigned, timespec),
	sys.MqTimedreceive: leader(Input, fd, filled(lenIn(2)), size, intOut, timespec),
	sys.MqGetsetattr:   effect(fd, ref(structure(longFlags, pad(mqAttrSize-8))), out(fixed(mqAttrSize))),
	sys.MqNotify: by(fd, sigevent).field(sigevent.shape.offsets[2]).otherwise(effect()).among([]command{
		{"SIGEV_THREAD", sigevThread, absent("the kernel would hand the leader's function pointers to every replica")},
	}),
}

func ipcGet(width uint64) Row { return effect(out(fixed(width))) }

// ipcSet is the row of IPC_SET, which takes only the owner, the permissions and the given
// further fields from a structure of the given width.
func ipcSet(width uint64, further ...arg) Row {
	fields := slices.Concat([]arg{pad(4), unsigned, unsigned, pad(8), mode.bits(0o777), pad(2)}, further)
	return effect(ref(structure(append(fields, pad(width-structure(fields...).size))...)))
}
