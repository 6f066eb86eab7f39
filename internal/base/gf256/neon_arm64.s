//go:build !purego

#include "textflag.h"

// A kernel covers its rows in passes, each as wide as the registers allow. A pass
// repeats while at least size bytes remain, then falls through to a narrower one.
// EACH applies an operation to the four registers of each lane, and the operation
// moves its pointers on by a lane.
//
//	R0  the row being written      R5  the picks, or the taps
//	R1  bytes left in it           R6  how many there are
//	R2  the row it starts from     R7  the index of the current one
//	R3  the table                  R8  the row it names
//	R4  the table's stride

#define LANES1(OP) OP(V0.B16, V1.B16, V2.B16, V3.B16)
#define LANES2(OP) LANES1(OP); OP(V4.B16, V5.B16, V6.B16, V7.B16)
#define LANES3(OP) LANES2(OP); OP(V8.B16, V9.B16, V10.B16, V11.B16)
#define LANES4(OP) LANES3(OP); OP(V12.B16, V13.B16, V14.B16, V15.B16)

#define LOAD(a, b, c, d)  VLD1.P 64(R2), [a, b, c, d]
#define STORE(a, b, c, d) VST1.P [a, b, c, d], 64(R0)

// FETCH reads the next lane of the row at R8.
#define FETCH VLD1.P 64(R8), [V16.B16, V17.B16, V18.B16, V19.B16]

#define PASS(size, EACH, SELECT, OP, pass, loop, store, end) \
pass:             \
	CMP  $size, R1 \
	BLO  end       \
	EACH(LOAD)     \
	MOVD ZR, R7    \
	CBZ  R6, store \
loop:             \
	SELECT         \
	EACH(OP)       \
	ADD  $1, R7    \
	CMP  R6, R7    \
	BLO  loop      \
store:            \
	EACH(STORE)    \
	ADD  $size, R3 \
	SUB  $size, R1 \
	B    pass      \
end:

#define PASSES(SELECT, OP) \
	PASS(256, LANES4, SELECT, OP, pass4, loop4, store4, end4) \
	PASS(192, LANES3, SELECT, OP, pass3, loop3, store3, end3) \
	PASS(128, LANES2, SELECT, OP, pass2, loop2, store2, end2) \
	PASS(64, LANES1, SELECT, OP, pass1, loop1, store1, end1)

#define SELECT_PICK \
	MOVHU (R5)(R7<<1), R8 \
	MADD  R4, R3, R8, R8

#define ADD_LANE(a, b, c, d) \
	FETCH              \
	VEOR V16.B16, a, a \
	VEOR V17.B16, b, b \
	VEOR V18.B16, c, c \
	VEOR V19.B16, d, d

// func sumNEON(dst, first, rows []byte, stride int, picks []uint16)
TEXT ·sumNEON(SB), NOSPLIT, $0-104
	MOVD dst_base+0(FP), R0
	MOVD dst_len+8(FP), R1
	MOVD first_base+24(FP), R2
	MOVD rows_base+48(FP), R3
	MOVD stride+72(FP), R4
	MOVD picks_base+80(FP), R5
	MOVD picks_len+88(FP), R6
	PASSES(SELECT_PICK, ADD_LANE)
	RET

// R9 holds the factors, and R10 nibbleProducts. V29 and V30 get the factor's
// products with each low and each high nibble.
#define SELECT_FACTOR \
	SELECT_PICK            \
	MOVBU (R9)(R7), R11    \
	ADD   R11<<5, R10, R11 \
	VLD1  (R11), [V29.B16, V30.B16]

// V31 holds the mask of a nibble.
#define MUL_ADD(x, r) \
	VUSHR $4, x, V20.B16              \
	VAND  V31.B16, x, x               \
	VTBL  x, [V29.B16], x             \
	VTBL  V20.B16, [V30.B16], V20.B16 \
	VEOR  x, r, r                     \
	VEOR  V20.B16, r, r

#define MUL_ADD_LANE(a, b, c, d) \
	FETCH               \
	MUL_ADD(V16.B16, a) \
	MUL_ADD(V17.B16, b) \
	MUL_ADD(V18.B16, c) \
	MUL_ADD(V19.B16, d)

// func dotNEON(dst, rows []byte, picks []uint16, factors []byte, products *[256][32]byte)
TEXT ·dotNEON(SB), NOSPLIT, $0-104
	MOVD  dst_base+0(FP), R0
	MOVD  dst_len+8(FP), R1
	MOVD  R0, R2
	MOVD  R1, R4
	MOVD  rows_base+24(FP), R3
	MOVD  picks_base+48(FP), R5
	MOVD  picks_len+56(FP), R6
	MOVD  factors_base+72(FP), R9
	MOVD  products+96(FP), R10
	VMOVI $0x0f, V31.B16
	PASSES(SELECT_FACTOR, MUL_ADD_LANE)
	RET

// R8 is the coefficient's row, and R9 and R10 are the tapped rows.
#define SELECT_TAPS \
	MADD  R4, R3, R7, R8 \
	ADD   R7<<2, R5, R10 \
	MOVHU (R10), R9      \
	MOVHU 2(R10), R10    \
	MADD  R4, R3, R9, R9 \
	MADD  R4, R3, R10, R10

// V30 holds each byte's top bit, and V31 the polynomial, which is added where doubling overflows.
#define DOUBLE(r) \
	VCMTST V30.B16, r, V20.B16       \
	VADD   r, r, r                   \
	VAND   V31.B16, V20.B16, V20.B16 \
	VEOR   V20.B16, r, r

#define TAP(row, a, b, c, d) \
	VLD1   (row), [V16.B16, V17.B16, V18.B16, V19.B16] \
	VEOR   a, V16.B16, V16.B16                         \
	VEOR   b, V17.B16, V17.B16                         \
	VEOR   c, V18.B16, V18.B16                         \
	VEOR   d, V19.B16, V19.B16                         \
	VST1.P [V16.B16, V17.B16, V18.B16, V19.B16], 64(row)

#define HORNER_LANE(a, b, c, d) \
	DOUBLE(a); DOUBLE(b); DOUBLE(c); DOUBLE(d) \
	ADD_LANE(a, b, c, d)                       \
	TAP(R9, a, b, c, d)                        \
	TAP(R10, a, b, c, d)

// func hornerNEON(z, rows []byte, taps [][2]uint16)
TEXT ·hornerNEON(SB), NOSPLIT, $0-72
	MOVD  z_base+0(FP), R0
	MOVD  z_len+8(FP), R1
	MOVD  R0, R2
	MOVD  R1, R4
	MOVD  rows_base+24(FP), R3
	MOVD  taps_base+48(FP), R5
	MOVD  taps_len+56(FP), R6
	VMOVI $0x80, V30.B16
	VMOVI $0x1d, V31.B16
	PASSES(SELECT_TAPS, HORNER_LANE)
	RET
