// System V objects and POSIX message queues, all private to this process.
#include "stale.h"

#include <mqueue.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>

// A command that writes size bytes.
typedef struct {
	int command;
	size_t size;
} sized;

static int queue, set, segment;

// These objects would outlive a failed check.
static void remove_objects(void)
{
	sys(msgctl, queue, IPC_RMID);
	sys(semctl, set, 0, IPC_RMID);
	sys(shmctl, segment, IPC_RMID);
}

static void *owned_by_me(void)
{
	struct ipc_perm *permissions = room();
	permissions->uid = geteuid(), permissions->gid = getegid(), permissions->mode = stale() << 9 | 0600;
	return permissions;
}

// The *_STAT commands take an index, which is the low bits of an id.
static void messages(void)
{
	struct { long type; char text[5]; } message = {7, "hello"};
	OK(sys(msgsnd, queue, given(&message, 13), 5L, 0));
	EQ(sys(msgrcv, queue, room(), 100L, 7L, 0), 5);
	WROTE_TEXT("\7\0\0\0\0\0\0\0hello");
	struct msqid_ds *state = owned_by_me();
	state->msg_qbytes = 1000;
	OK(sys(msgctl, queue, IPC_SET, state));
	EACH(q, sized, {IPC_INFO, sizeof(struct msginfo)}, {MSG_INFO, sizeof(struct msginfo)}, {MSG_STAT, sizeof *state},
	     {MSG_STAT_ANY, sizeof *state}, {IPC_STAT, sizeof *state}) {
		OK(sys(msgctl, queue, q->command, room()));
		WROTE(q->size);
	}
	EQ(state->msg_qbytes, 1000);
}

static void semaphores(void)
{
	OK(sys(semctl, set, 0, SETALL, given((short[]){1, 2, 3}, 6)));
	OK(sys(semctl, set, 1, SETVAL, 5));
	OK(sys(semop, set, GIVEN(struct sembuf, 0, 1, 0), 1));
	EQ(sys(semtimedop, set, GIVEN(struct sembuf, 2, -4, 0), 1, NO_TIME), -EAGAIN);
	OK(sys(semctl, set, 0, GETALL, room()));
	WROTE_TEXT("\2\0\5\0\3\0");
	EQ(sys(semctl, set, 1, GETVAL), 5);
	EQ(sys(semctl, set, 0, GETPID), getpid());
	EQ(sys(semctl, set, 0, GETNCNT), 0);
	EQ(sys(semctl, set, 0, GETZCNT), 0);
	OK(sys(semctl, set, 0, IPC_SET, owned_by_me()));
	size_t size = sizeof(struct semid_ds);
	EACH(q, sized, {IPC_INFO, sizeof(struct seminfo)}, {SEM_INFO, sizeof(struct seminfo)}, {SEM_STAT, size},
	     {SEM_STAT_ANY, size}, {IPC_STAT, size}) {
		OK(sys(semctl, set, 0, q->command, room()));
		WROTE(q->size);
	}
}

static void segments(void)
{
	OK(sys(shmctl, segment, IPC_SET, owned_by_me()));
	MAY(sys(shmctl, segment, SHM_LOCK), EPERM, ENOMEM);
	OK(sys(shmctl, segment, SHM_UNLOCK));
	size_t size = sizeof(struct shmid_ds);
	EACH(q, sized, {IPC_INFO, sizeof(struct shminfo)}, {SHM_INFO, sizeof(struct shm_info)}, {SHM_STAT, size},
	     {SHM_STAT_ANY, size}, {IPC_STAT, size}) {
		OK(sys(shmctl, segment, q->command, room()));
		WROTE(q->size);
	}
}

static void posix_queues(void)
{
	char name[32];
	snprintf(name, sizeof name, "tandem-test-%d", getpid());
	SOILED(struct mq_attr, attributes);
	attributes.mq_maxmsg = 2, attributes.mq_msgsize = 16;
	int sender = OK(sys(mq_open, TEXT(name), O_WRONLY | O_CREAT | O_EXCL, 0600, &attributes));
	int receiver = sys(mq_open, TEXT(name), O_RDONLY, stale(), room());
	OK(sys(mq_unlink, TEXT(name)));
	SOILED(struct sigevent, event);
	event.sigev_notify = SIGEV_NONE;
	OK(sys(mq_notify, receiver, &event));
	OK(sys(mq_timedsend, sender, given("note", 4), 4L, 3, NULL));
	SOILED(unsigned, priority);
	EQ(sys(mq_timedreceive, receiver, room(), 16L, &priority, NO_TIME), 4);
	WROTE_TEXT("note");
	EQ(priority, 3);
	OK(sys(mq_getsetattr, receiver, GIVEN(long, O_NONBLOCK), room()));
	WROTE(sizeof attributes);
}

int main(void)
{
	queue = sys(msgget, IPC_PRIVATE, 0600);
	set = sys(semget, IPC_PRIVATE, 3, 0600);
	segment = sys(shmget, IPC_PRIVATE, PAGE, 0600);
	atexit(remove_objects);
	messages();
	semaphores();
	segments();
	posix_queues();
}
