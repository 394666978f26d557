// Runs its argument as Perl.
#include <EXTERN.h>
#include <perl.h>

int main(int argc, char **argv, char **env) {
	PERL_SYS_INIT3(&argc, &argv, &env);
	PerlInterpreter *my_perl = perl_alloc();
	perl_construct(my_perl);
	char *arguments[] = {"", "-e", argv[1], NULL};
	int status = perl_parse(my_perl, NULL, 3, arguments, NULL) || perl_run(my_perl);
	perl_destruct(my_perl);
	return status;
}
