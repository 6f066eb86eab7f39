//go:build !purego

#include "textflag.h"
#include "passes_amd64.h"

// Only Z16 and up are used. SSE code cannot see them, so no VZEROUPPER is needed.

#define LANES1(OP) OP(0, Z16)
#define LANES2(OP) LANES1(OP); OP(64, Z17)
#define LANES3(OP) LANES2(OP); OP(128, Z18)
#define LANES4(OP) LANES3(OP); OP(192, Z19)
#define LANES5(OP) LANES4(OP); OP(256, Z20)
#define LANES6(OP) LANES5(OP); OP(320, Z21)
#define LANES7(OP) LANES6(OP); OP(384, Z22)
#define LANES8(OP) LANES7(OP); OP(448, Z23)
#define LANES9(OP) LANES8(OP); OP(512, Z24)
#define LANES10(OP) LANES9(OP); OP(576, Z25)
#define LANES11(OP) LANES10(OP); OP(640, Z26)
#define LANES12(OP) LANES11(OP); OP(704, Z27)

#define MOVE VMOVDQU64
#define ADD(off, r) VPXORQ off(AX), r, r

// Z31 holds the factor, as a bit matrix.
#define SET_FACTOR VPBROADCASTQ (R12)(R13*8), Z31

#define MUL_ADD(off, r) \
	VMOVDQU64      off(AX), Z30      \
	VGF2P8AFFINEQB $0, Z31, Z30, Z30 \
	VPXORQ         Z30, r, r

#define HORNER_STEP(off, r) \
	VGF2P8AFFINEQB $0, Z31, r, r    \
	VPXORQ         off(AX), r, r    \
	VPXORQ         off(R11), r, Z29 \
	VPXORQ         off(R12), r, Z30 \
	VMOVDQU64      Z29, off(R11)    \
	VMOVDQU64      Z30, off(R12)

// func sumAVX512(dst, first, rows []byte, stride int, picks []uint16)
TEXT ·sumAVX512(SB), NOSPLIT, $0-104
	SUM_ARGS
	SUM_PASS(768, LANES12, pass12, loop12, store12, end12)
	SUM_PASS(704, LANES11, pass11, loop11, store11, end11)
	SUM_PASS(640, LANES10, pass10, loop10, store10, end10)
	SUM_PASS(576, LANES9, pass9, loop9, store9, end9)
	SUM_PASS(512, LANES8, pass8, loop8, store8, end8)
	SUM_PASS(448, LANES7, pass7, loop7, store7, end7)
	SUM_PASS(384, LANES6, pass6, loop6, store6, end6)
	SUM_PASS(320, LANES5, pass5, loop5, store5, end5)
	SUM_PASS(256, LANES4, pass4, loop4, store4, end4)
	SUM_PASS(192, LANES3, pass3, loop3, store3, end3)
	SUM_PASS(128, LANES2, pass2, loop2, store2, end2)
	SUM_PASS(64, LANES1, pass1, loop1, store1, end1)
	RET

// func dotAVX512(dst, rows []byte, picks []uint16, factors []byte, matrices *[256]uint64)
TEXT ·dotAVX512(SB), NOSPLIT, $0-104
	DOT_ARGS
	MOVQ matrices+96(FP), R12
	DOT_PASS(512, LANES8, pass8, loop8, store8, end8)
	DOT_PASS(256, LANES4, pass4, loop4, store4, end4)
	DOT_PASS(128, LANES2, pass2, loop2, store2, end2)
	DOT_PASS(64, LANES1, pass1, loop1, store1, end1)
	RET

// func hornerAVX512(z, rows []byte, taps [][2]uint16, alpha uint64)
TEXT ·hornerAVX512(SB), NOSPLIT, $0-80
	HORNER_ARGS
	MOVQ         alpha+72(FP), AX
	VPBROADCASTQ AX, Z31
	HORNER_PASS(768, LANES12, pass12, loop12, store12, end12)
	HORNER_PASS(704, LANES11, pass11, loop11, store11, end11)
	HORNER_PASS(640, LANES10, pass10, loop10, store10, end10)
	HORNER_PASS(576, LANES9, pass9, loop9, store9, end9)
	HORNER_PASS(512, LANES8, pass8, loop8, store8, end8)
	HORNER_PASS(448, LANES7, pass7, loop7, store7, end7)
	HORNER_PASS(384, LANES6, pass6, loop6, store6, end6)
	HORNER_PASS(320, LANES5, pass5, loop5, store5, end5)
	HORNER_PASS(256, LANES4, pass4, loop4, store4, end4)
	HORNER_PASS(192, LANES3, pass3, loop3, store3, end3)
	HORNER_PASS(128, LANES2, pass2, loop2, store2, end2)
	HORNER_PASS(64, LANES1, pass1, loop1, store1, end1)
	RET
