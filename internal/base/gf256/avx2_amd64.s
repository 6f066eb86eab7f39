//go:build !purego

#include "textflag.h"
#include "passes_amd64.h"

#define LANES1(OP) OP(0, Y0); OP(32, Y1)
#define LANES2(OP) LANES1(OP); OP(64, Y2); OP(96, Y3)
#define LANES3(OP) LANES2(OP); OP(128, Y4); OP(160, Y5)
#define LANES4(OP) LANES3(OP); OP(192, Y6); OP(224, Y7)
#define LANES5(OP) LANES4(OP); OP(256, Y8); OP(288, Y9)
#define LANES6(OP) LANES5(OP); OP(320, Y10); OP(352, Y11)
#define LANES7(OP) LANES6(OP); OP(384, Y12); OP(416, Y13)
#define LANES8(OP) LANES7(OP); OP(448, Y14); OP(480, Y15)

#define MOVE VMOVDQU
#define ADD(off, r) VPXOR off(AX), r, r

// FILL sets every byte of Y15.
#define FILL(value) \
	MOVL         $value, AX \
	VMOVD        AX, X15    \
	VPBROADCASTB X15, Y15

// Y13 and Y14 hold the factor's products with each low and each high nibble.
#define SET_FACTOR \
	SHLL           $5, R13           \
	VBROADCASTI128 (R12)(R13*1), Y13 \
	VBROADCASTI128 16(R12)(R13*1), Y14

// Y15 holds the mask of a nibble.
#define MUL_ADD(off, r) \
	VMOVDQU off(AX), Y11  \
	VPSRLQ  $4, Y11, Y12  \
	VPAND   Y15, Y11, Y11 \
	VPAND   Y15, Y12, Y12 \
	VPSHUFB Y11, Y13, Y11 \
	VPSHUFB Y12, Y14, Y12 \
	VPXOR   Y11, r, r     \
	VPXOR   Y12, r, r

// Y14 holds zero, and Y15 the polynomial, which is added where doubling overflows.
#define HORNER_STEP(off, r) \
	VPCMPGTB r, Y14, Y12      \
	VPADDB   r, r, r          \
	VPAND    Y15, Y12, Y12    \
	VPXOR    off(AX), r, r    \
	VPXOR    Y12, r, r        \
	VPXOR    off(R11), r, Y12 \
	VPXOR    off(R12), r, Y13 \
	VMOVDQU  Y12, off(R11)    \
	VMOVDQU  Y13, off(R12)

// func sumAVX2(dst, first, rows []byte, stride int, picks []uint16)
TEXT ·sumAVX2(SB), NOSPLIT, $0-104
	SUM_ARGS
	SUM_PASS(512, LANES8, pass8, loop8, store8, end8)
	SUM_PASS(448, LANES7, pass7, loop7, store7, end7)
	SUM_PASS(384, LANES6, pass6, loop6, store6, end6)
	SUM_PASS(320, LANES5, pass5, loop5, store5, end5)
	SUM_PASS(256, LANES4, pass4, loop4, store4, end4)
	SUM_PASS(192, LANES3, pass3, loop3, store3, end3)
	SUM_PASS(128, LANES2, pass2, loop2, store2, end2)
	SUM_PASS(64, LANES1, pass1, loop1, store1, end1)
	VZEROUPPER
	RET

// func dotAVX2(dst, rows []byte, picks []uint16, factors []byte, products *[256][32]byte)
TEXT ·dotAVX2(SB), NOSPLIT, $0-104
	DOT_ARGS
	MOVQ products+96(FP), R12
	FILL(0x0f)
	DOT_PASS(256, LANES4, pass4, loop4, store4, end4)
	DOT_PASS(128, LANES2, pass2, loop2, store2, end2)
	DOT_PASS(64, LANES1, pass1, loop1, store1, end1)
	VZEROUPPER
	RET

// func hornerAVX2(z, rows []byte, taps [][2]uint16)
TEXT ·hornerAVX2(SB), NOSPLIT, $0-72
	HORNER_ARGS
	FILL(0x1d)
	VPXOR Y14, Y14, Y14
	HORNER_PASS(384, LANES6, pass6, loop6, store6, end6)
	HORNER_PASS(256, LANES4, pass4, loop4, store4, end4)
	HORNER_PASS(128, LANES2, pass2, loop2, store2, end2)
	HORNER_PASS(64, LANES1, pass1, loop1, store1, end1)
	VZEROUPPER
	RET
