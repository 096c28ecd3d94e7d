#include <ctype.h>
#include <stdio.h>

#include "parse.h"

int yylex(void)
{
	int c;

	while ((c = getchar()) == ' ')
		;
	if (!isdigit(c))
		return c == EOF ? YYEOF : c;
	ungetc(c, stdin);
	return scanf("%d", &yylval) == 1 ? NUMBER : YYerror;
}

void yyerror(const char *message)
{
	fprintf(stderr, "calc: %s\n", message);
}

int main(void)
{
	return yyparse();
}
