#include <stdio.h>

#include "greet.h"
#include "version.h"

void greet(const char *name)
{
	printf("Hello, %s, from version %s\n", name, VERSION);
}
