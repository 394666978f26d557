package doctor

import _ "embed"

//go:generate gcc -O1 -Wall -Wextra -Werror -ffreestanding -nostdlib -static-pie -fno-stack-protector -fno-ident -Wl,--build-id=none,-z,noseparate-code -o patient_amd64.bin patient/patient_amd64.c
//go:generate chmod a-x patient_amd64.bin

// patient is built ahead of time, so that neither building tandem nor running it needs a C compiler.
//
//go:embed patient_amd64.bin
var patient []byte

// The patient's threads, and how many turns each takes.
const patientThreads, patientTurns = 4, 4096
