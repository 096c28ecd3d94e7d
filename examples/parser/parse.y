/* Without this, parse.c would include the header by its temporary name. */
%define api.header.include {"parse.h"}

%code provides {
int yylex(void);
void yyerror(const char *message);
}

%code {
#include <stdio.h>
}

%token NUMBER
%left '+' '-'
%left '*'

%%

lines: %empty | lines sum '\n' { printf("%d\n", $2); };

sum: NUMBER
   | sum '+' sum { $$ = $1 + $3; }
   | sum '-' sum { $$ = $1 - $3; }
   | sum '*' sum { $$ = $1 * $3; }
   | '(' sum ')' { $$ = $2; };
