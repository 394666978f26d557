# Builds the programs that the cases run.
cc='gcc -O2 -g -Wall -Wextra -Werror -pthread'

$cc -o subject programs/subject.c
$cc -o variant programs/subject.c -DVARIANT
$cc -o fixed programs/subject.c -no-pie
$cc -o needs_libm programs/subject.c -Wl,--no-as-needed -lm
$cc -o with_id programs/subject.c -Wl,--build-id=0x1111111111111111111111111111111111111111
for name in lowered listed unshifted racy; do cp subject $name; done

# The stored profiles name this build id and these addresses, whatever the compiler.
$cc -o pinned programs/pinned.c -Wl,--section-start=.pinned=0x100000,--build-id=0x2222222222222222222222222222222222222222

$cc -o scanned programs/scanned.c -include stored/tandem.h -no-pie -Wl,--build-id
