//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// SI reads the folded lane into X0 and X1. R8, R9 and R10 read the other lanes into AX, BX and DX.

#define WORDS(off) \
	CRC32Q off(R8), AX \
	CRC32Q off(R9), BX \
	CRC32Q off(R10), DX

// FOLD moves x forward by a step, and adds the input there.
#define FOLD(off, x) \
	MOVOU     off(SI), X4  \
	MOVO      x, X3        \
	PCLMULQDQ $0x00, X2, x \
	PCLMULQDQ $0x11, X2, X3 \
	PXOR      X4, x        \
	PXOR      X3, x

// REDUCE advances the sum in DI over x.
#define REDUCE(x) \
	MOVQ   x, CX     \
	CRC32Q CX, DI    \
	PEXTRQ $1, x, CX \
	CRC32Q CX, DI

// SHIFT adds the product of a sum and the factor in CX to X0.
#define SHIFT(sum) \
	MOVQ      sum, X1       \
	MOVQ      CX, X2        \
	PCLMULQDQ $0x00, X2, X1 \
	PXOR      X1, X0

// func kernel(data *byte, steps int, fold *[2]uint64, sum, past3, past2, past1 uint32) uint32
TEXT ·kernel(SB), NOSPLIT, $0-44
	MOVQ   data+0(FP), SI
	MOVQ   steps+8(FP), CX
	MOVQ   fold+16(FP), AX
	MOVOU  (AX), X2
	IMUL3Q $const_foldedStep, CX, R8
	IMUL3Q $const_laneStep, CX, AX
	ADDQ   SI, R8
	LEAQ   (R8)(AX*1), R9
	LEAQ   (R9)(AX*1), R10
	MOVL   sum+24(FP), AX
	MOVQ   AX, X3
	MOVOU  (SI), X0
	MOVOU  16(SI), X1
	PXOR   X3, X0
	XORL   AX, AX
	XORL   BX, BX
	XORL   DX, DX

loop:
	WORDS(0)
	WORDS(8)
	WORDS(16)
	DECQ CX
	JZ   combine
	ADDQ $const_foldedStep, SI
	ADDQ $const_laneStep, R8
	ADDQ $const_laneStep, R9
	ADDQ $const_laneStep, R10
	FOLD(0, X0)
	FOLD(16, X1)
	JMP  loop

combine:
	XORL   DI, DI
	REDUCE(X0)
	REDUCE(X1)
	PXOR   X0, X0
	MOVL   past1+36(FP), CX
	SHIFT(BX)
	MOVL   past2+32(FP), CX
	SHIFT(AX)
	MOVL   past3+28(FP), CX
	SHIFT(DI)
	MOVQ   X0, CX
	XORL   AX, AX
	CRC32Q CX, AX
	XORL   DX, AX
	MOVL   AX, ret+40(FP)
	RET
