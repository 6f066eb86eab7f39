//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// func prefetch(b []byte)
TEXT ·prefetch(SB), NOSPLIT, $0-24
	MOVQ b_base+0(FP), AX
	MOVQ b_len+8(FP), CX
	ADDQ AX, CX

line:
	PREFETCHT0 (AX)
	ADDQ       $const_Lane, AX
	CMPQ       AX, CX
	JB         line
	PREFETCHT0 -1(CX)
	RET
