// Attaching a System V segment.
#include "stale.h"

#include <sys/shm.h>

int main(void)
{
	int segment = OK(sys(shmget, IPC_PRIVATE, PAGE, 0600));
	long address = sys(shmat, segment, NULL, 0);
	OK(sys(shmctl, segment, IPC_RMID));
	char *text = strcpy((char *)OK(address), "shared");
	agree(text, PAGE);
	OK(sys(shmdt, text));
}
