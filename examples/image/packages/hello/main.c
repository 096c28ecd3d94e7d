#include <greet.h>
#include "user.h"

int main(void)
{
	greet(user());
	return 0;
}
