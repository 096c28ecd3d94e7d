#include <unistd.h>
#include "user.h"

const char *user(void)
{
	return getuid() == 0 ? "root" : "guest";
}
