// Uses files after so many opens that the monitor makes them. Each case prints what the kernel answers.
#include "../../security/testdata/cases.h"

#include <dirent.h>
#include <grp.h>
#include <linux/landlock.h>
#include <poll.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/time.h>

#define SHOW(call) show(#call, (long)(call))

enum { NOBODY = 65534, SOME_GROUP = 4321 };

static long show(const char *call, long result) {
	printf("%s = %ld %s\n", call, result, result < 0 ? strerrorname_np(errno) : "");
	return result;
}

static void make(const char *name, mode_t mode) {
	int fd = open(name, O_WRONLY | O_CREAT | O_EXCL, 0);
	CHECK(write(fd, name, strlen(name)) > 0);
	OK(fchmod(fd, mode));
	OK(close(fd));
}

// The first time, that also brings the agent in.
static void get_busy(void) {
	static int count = 700;
	for (int i = 0; i < count; i++)
		OK(close(open("/etc/passwd", O_RDONLY)));
	count = 80;
}

// The file that this returns has been used by nothing but the monitor.
static int fresh(int flags) {
	get_busy();
	return open("plain", flags);
}

static void try_path(const char *path) {
	struct stat followed, itself;
	// The second time, the kernel has the path in its cache.
	for (int i = 0; i < 2; i++) {
		get_busy();
		printf("%s: ", path);
		long fd = SHOW(open(path, O_RDONLY));
		if (SHOW(stat(path, &followed)) == 0 && SHOW(lstat(path, &itself)) == 0)
			printf("%o %o\n", followed.st_mode, itself.st_mode & S_IFMT);
		if (fd >= 0)
			OK(close(fd));
	}
}

static void in_child(void (*body)(void)) {
	OK(fflush(stdout));
	pid_t child = fork();
	if (child == 0)
		body(), exit(0);
	OK(status_of(child));
}

CASE(numbers) {
	int ends[2], first = SHOW(fresh(O_RDONLY)), second = SHOW(open("plain", O_RDONLY));
	SHOW(open("plain", O_RDONLY));
	SHOW(close(second));
	SHOW(close(second));
	SHOW(open(".", O_RDONLY));
	SHOW(close(first));
	SHOW(pipe(ends) + ends[0] * 100 + ends[1]);
	SHOW(fresh(O_RDONLY));
	SHOW(close(ends[0]));
	SHOW(open("plain", O_RDONLY));
	SHOW(close(STDIN_FILENO));
	SHOW(open("plain", O_RDONLY));
	SHOW(dup2(ends[1], fresh(O_RDONLY)));
	SHOW(close_range(fresh(O_RDONLY) - 1, 99, 0));
	SHOW(open("plain", O_RDONLY));
}

CASE(flags) {
	int flags[] = {0, O_CLOEXEC, O_NONBLOCK, O_NOFOLLOW, O_DIRECTORY, O_NOCTTY, O_PATH};
	for (int i = 0; i < COUNT(flags); i++) {
		int fd = SHOW(fresh(flags[i]));
		for (int pass = 0; pass < 2; pass++) {
			SHOW(fcntl(fd, F_GETFL));
			SHOW(fcntl(fd, F_GETFD));
			SHOW(fcntl(fd, F_SETFD, i % 2 ? 0 : FD_CLOEXEC));
			SHOW(dup(fd));
		}
	}
}

CASE(uses) {
	char text[64] = "";
	int ends[2], waiting, fd;
	OK(pipe(ends));
	SHOW(write(fresh(O_RDONLY), "x", 1));
	SHOW(ftruncate(fresh(O_RDONLY), 0));
	SHOW(ioctl(fresh(O_RDONLY), FIONREAD, &waiting) ?: waiting);
	SHOW(flock(fresh(O_RDONLY), LOCK_EX));
	SHOW(flock(fresh(O_RDONLY), LOCK_EX | LOCK_NB));
	SHOW(*(char *)mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, fresh(O_RDONLY), 0));
	struct pollfd polled = {fresh(O_RDONLY), POLLIN, 0};
	SHOW(poll(&polled, 1, 0) * 100 + polled.revents);
	SHOW(sendfile(ends[1], fresh(O_RDONLY), NULL, 9));
	SHOW(splice(fresh(O_RDONLY), NULL, ends[1], NULL, 9, 0));
	SHOW(read(fd = fresh(O_RDONLY), text, 2));
	SHOW(read(dup(fd), text + 2, 9));
	SHOW(syscall(SYS_read, fresh(O_RDONLY), 8L, 1L));
	SHOW(read(fresh(O_RDONLY), text, 0));
	SHOW(openat(fresh(O_RDONLY), "plain", O_RDONLY));
	SHOW(syscall(SYS_getdents64, fresh(O_RDONLY), text, sizeof text));
	puts(text);
	get_busy();
	SHOW(mkdirat(fd = open(".", O_RDONLY), "made", 0700));
	get_busy();
	SHOW(fchdir(openat(fd, "made", O_RDONLY)));
	SHOW(fresh(O_RDONLY));
}

CASE(passed) {
	int ends[2];
	char byte, control[CMSG_SPACE(sizeof(int))] = "";
	struct msghdr message = {NULL, 0, &(struct iovec){&byte, 1}, 1, control, sizeof control, 0};
	OK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
	byte = 0;
	*CMSG_FIRSTHDR(&message) = (struct cmsghdr){CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
	int *fd = (int *)CMSG_DATA(CMSG_FIRSTHDR(&message));
	*fd = fresh(O_RDONLY);
	SHOW(sendmsg(ends[0], &message, 0));
	SHOW(fresh(O_RDONLY));
	SHOW(recvmsg(ends[1], &message, 0));
	SHOW(read(SHOW(*fd), &byte, 1) * byte);
}

CASE(inherited) {
	char byte;
	int kept = fresh(O_RDONLY);
	if (fork() == 0)
		_exit(read(kept, &byte, 1) != 1);
	CHECK(wait(NULL) > 0);
	SHOW(lseek(kept, 0, SEEK_CUR));
	SHOW(fresh(O_RDONLY));
	SHOW(open("plain", O_RDONLY | O_CLOEXEC));
	SHOW(open("plain", O_RDONLY));
	OK(fflush(stdout));
	execlp("ls", "ls", "/proc/self/fd", NULL);
	CHECK(0);
}

CASE(paths) {
	OK(mkdir("folder", 0700) | symlink("plain", "link") | symlink("nothing", "dangling") | symlink("loop", "loop"));
	const char *paths[] = {"", "plain", "plain/", "folder", "folder/../link", "nothing", "nothing/x", "dangling", "loop", "/dev/null", "/dev/tty"};
	for (int i = 0; i < COUNT(paths); i++)
		try_path(paths[i]);
	OK(rename("plain", "folder/plain"));
	try_path("plain");
	OK(chdir("folder"));
	try_path("plain");
	if (SHOW(chroot(".")) == 0) {
		SHOW(open("/plain", O_RDONLY));
		SHOW(open("/etc/passwd", O_RDONLY));
	}
}

CASE(proc_self) {
	char path[64], text[64] = "";
	struct stat own, found;
	OK(stat("plain", &own) | symlink("/proc/self/cwd/plain", "roundabout"));
	try_path("roundabout");
	try_path("/proc/self/fd/50");
	SHOW(dup2(fresh(O_RDONLY), 50));
	try_path("/proc/self/fd/50");
	sprintf(path, "/dev/fd/%d", fresh(O_RDONLY));
	SHOW(stat(path, &found) == 0 && found.st_ino == own.st_ino);
	get_busy();
	SHOW(read(open("/proc/self/stat", O_RDONLY), text, sizeof text - 1) > 0 && atoi(text) == getpid());
	SHOW(fresh(O_RDONLY));
	DIR *listing = opendir("/proc/self/fd");
	for (struct dirent *entry; (entry = readdir(listing));)
		puts(entry->d_name);
}

THREAD(feed_fifo) {
	CHECK(write(open("fifo", O_WRONLY), "x", 1) == 1);
	return NULL;
}

CASE(fifo) {
	char byte;
	OK(mkfifo("fifo", 0600));
	get_busy();
	pthread_t feeder = spawn(feed_fifo, 0);
	SHOW(read(open("fifo", O_RDONLY), &byte, 1));
	join(feeder);
}

static void try_all_modes(void) {
	const char *paths[] = {"plain", "owner", "group", "none", "closed/inner", "closed/nothing"};
	for (int i = 0; i < COUNT(paths); i++)
		try_path(paths[i]);
}

// Only root can, so others just repeat the same tries.
static void as_nobody(void) {
	int written = open("setuid", O_WRONLY);
	struct stat after;
	SHOW(setgroups(0, NULL) | setgid(NOBODY) | seteuid(NOBODY));
	try_all_modes();
	SHOW(write(written, "x", 1));
	SHOW(fstat(written, &after) ?: (int)after.st_mode);
	SHOW(seteuid(0));
	try_all_modes();
	SHOW(setgroups(1, &(gid_t){SOME_GROUP}) | setuid(NOBODY));
	try_all_modes();
}

CASE(permissions) {
	OK(chmod(".", 0755) | mkdir("closed", 0700));
	make("owner", 0600), make("group", 0640), make("none", 0), make("closed/inner", 0644), make("setuid", 04777);
	SHOW(chown("group", -1, SOME_GROUP));
	try_all_modes();
	in_child(as_nobody);
	try_all_modes();
}

CASE(landlock) {
	uint64_t handled = LANDLOCK_ACCESS_FS_READ_FILE;
	int rules = SHOW(syscall(SYS_landlock_create_ruleset, &handled, sizeof handled, 0));
	struct landlock_path_beneath_attr beneath = {handled, open("/etc", O_PATH)};
	try_path("plain");
	OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	SHOW(syscall(SYS_landlock_add_rule, rules, LANDLOCK_RULE_PATH_BENEATH, &beneath, 0));
	SHOW(syscall(SYS_landlock_restrict_self, rules, 0));
	try_path("plain");
}

CASE(limits) {
	int written = open("plain", O_WRONLY);
	start_agent();
	signal(SIGXFSZ, SIG_IGN);
	OK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){20, 20}));
	for (long fd = fresh(O_RDONLY); fd >= 0;)
		fd = SHOW(open("plain", O_RDONLY));
	SHOW(open("nothing", O_RDONLY));
	SHOW(close(10));
	SHOW(open("plain", O_RDONLY));
	SHOW(dup(written));
	OK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){1 << 26, 1 << 26}));
	SHOW(pwrite(written, "four", 4, (1 << 26) - 2));
	SHOW(pwrite(written, "four", 4, 1 << 26));
}

static void look_at_lock(void) {
	struct flock lock = {.l_type = F_WRLCK};
	SHOW(fcntl(open("plain", O_RDWR), F_GETLK, &lock) ?: lock.l_type);
}

// Closing any descriptor of a file drops the process's locks on it.
CASE(locks) {
	SHOW(fcntl(fresh(O_RDWR), F_SETLK, &(struct flock){.l_type = F_WRLCK}));
	in_child(look_at_lock);
	SHOW(close(fresh(O_RDONLY)));
	in_child(look_at_lock);
}

// Each thread must find its own file behind every number that it is given.
THREAD(churn) {
	char name[] = {'a' + (intptr_t)argument, 0}, byte;
	make(name, 0644);
	for (int i = 0, ends[2]; i < 1000; i++) {
		int fd = open(name, O_RDONLY);
		if (i % 97 == 0)
			OK(pipe(ends) || close(ends[0]) || close(ends[1]));
		if (i % 251 == 0)
			OK(close(dup(fd)));
		CHECK(read(fd, &byte, 1) == 1 && byte == *name);
		OK(close(fd));
	}
	return NULL;
}

CASE(threads) {
	pthread_t threads[4];
	for (int i = 0; i < COUNT(threads); i++)
		threads[i] = spawn(churn, i);
	for (int i = 0; i < COUNT(threads); i++)
		join(threads[i]);
	SHOW(open("plain", O_RDONLY));
}

static pthread_barrier_t all_have_looked;

THREAD(look_and_stay) {
	OK(stat("plain", &(struct stat){0}));
	pthread_barrier_wait(&all_have_looked);
	return idle(NULL);
}

// The test gives tandem fewer descriptors than this has threads.
CASE(crowd) {
	enum { THREADS = 300 };
	OK(pthread_barrier_init(&all_have_looked, NULL, THREADS + 1));
	for (int i = 0; i < THREADS; i++)
		spawn(look_and_stay, 0);
	pthread_barrier_wait(&all_have_looked);
	SHOW(system("true"));
}

static volatile int steps, step_at_signal;

HANDLER(note_step) { step_at_signal = steps; }

// Every replica must take a signal between the same two inputs.
CASE(signals) {
	char byte;
	int sink = open("/dev/null", O_WRONLY);
	handle(SIGALRM, note_step, SA_RESTART);
	OK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 2000}, {0, 2000}}, NULL));
	for (; steps < 3000; steps++) {
		int fd = open("plain", O_RDONLY), seen = step_at_signal;
		CHECK(read(fd, &byte, 1) == 1 && close(fd) == 0);
		CHECK(steps % 20 || write(sink, &seen, sizeof seen) == sizeof seen);
	}
	SHOW(steps);
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	make("plain", 0644);
	run_case(argv[1]);
}
