package calls

import (
	"slices"

	"golang.org/x/sys/unix"
)

// Sizes of struct msqid_ds, semid_ds, shmid_ds and mq_attr, and of a message's type.
const msqidSize, semidSize, shmidSize, mqAttrSize, messageTypeSize = 120, 104, 112, 64, 8

var (
	semaphoreOps = array(structure(ushort, short, number(2, asHex)), lenIn(2))
	queueLimits  = ref(structure(pad(8), long, size, pad(40)))
)

var ipcRows = rows{
	unix.SYS_MSGGET: effect(integer, flags),
	unix.SYS_MSGSND: effect(integer, in(lenIn(2)).after(messageTypeSize), size, flags),
	unix.SYS_MSGRCV: effect(integer, filled(lenIn(2)).after(messageTypeSize), size, long, flags),
	unix.SYS_MSGCTL: by(integer, integer).among([]command{
		{"IPC_RMID", unix.IPC_RMID, effect()},
		{"IPC_SET", unix.IPC_SET, ipcSet(msqidSize, pad(64), size)},
		{"IPC_STAT", unix.IPC_STAT, ipcGet(msqidSize)},
		{"IPC_INFO", 3, ipcGet(32)},
		{"MSG_STAT", 11, ipcGet(msqidSize)},
		{"MSG_INFO", 12, ipcGet(32)},
		{"MSG_STAT_ANY", 13, ipcGet(msqidSize)},
	}),

	unix.SYS_SEMGET:     effect(integer, integer, flags),
	unix.SYS_SEMOP:      effect(integer, semaphoreOps, size32),
	unix.SYS_SEMTIMEDOP: effect(integer, semaphoreOps, size32, timespec),
	unix.SYS_SEMCTL: by(integer, integer, integer).among([]command{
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

	unix.SYS_SHMGET: effect(integer, size, flags),
	unix.SYS_SHMAT:  monitor(integer, address, flags),
	unix.SYS_SHMDT:  monitor(address),
	unix.SYS_SHMCTL: by(integer, integer).among([]command{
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

	unix.SYS_MQ_OPEN:         effect(path, openFlags, mode.only(ifAny(1, unix.O_CREAT)), queueLimits.only(ifAny(1, unix.O_CREAT))),
	unix.SYS_MQ_UNLINK:       effect(path),
	unix.SYS_MQ_TIMEDSEND:    leader(Output, fd, in(lenIn(2)), size, unsigned, timespec),
	unix.SYS_MQ_TIMEDRECEIVE: leader(Input, fd, filled(lenIn(2)), size, intOut, timespec),
	unix.SYS_MQ_GETSETATTR:   effect(fd, ref(structure(longFlags, pad(mqAttrSize-8))), out(fixed(mqAttrSize))),
	unix.SYS_MQ_NOTIFY: by(fd, sigevent).field(sigevent.shape.offsets[2]).otherwise(effect()).among([]command{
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
