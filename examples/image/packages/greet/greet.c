#include <stdio.h>
#include "greet.h"

void greet(const char *name)
{
#ifdef TERSE
	printf("Hi, %s\n", name);
#else
	printf("Hello, %s\n", name);
#endif
}
