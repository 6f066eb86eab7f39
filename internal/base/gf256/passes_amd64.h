// The loops that the AVX2 and AVX-512 kernels share.
//
// A kernel covers its rows in passes, each as wide as the registers allow. A pass
// macro repeats while at least size bytes remain, then falls through to a narrower
// one. EACH applies an operation to every (offset, register) pair of the pass.
// The including file defines the operations in capitals.
//
//	DI  the row being written      R8   the picks, or the taps
//	CX  bytes left in it           R9   how many there are
//	SI  the row it starts from     R10  the index of the current one
//	BX  the table                  AX   the row it names
//	DX  the table's stride

#define LOAD(off, r)  MOVE off(SI), r
#define STORE(off, r) MOVE r, off(DI)

#define BEGIN_PASS(size, EACH, pass, loop, store, end) \
pass:                 \
	CMPQ  CX, $size   \
	JB    end         \
	EACH(LOAD)        \
	XORL  R10, R10    \
	TESTQ R9, R9      \
	JZ    store       \
loop:

#define END_PASS(size, EACH, pass, loop, store, end) \
	INCQ R10          \
	CMPQ R10, R9      \
	JB   loop         \
store:                \
	EACH(STORE)       \
	ADDQ $size, DI    \
	ADDQ $size, SI    \
	ADDQ $size, BX    \
	SUBQ $size, CX    \
	JMP  pass         \
end:

// ROW points reg at the row whose number is at addr.
#define ROW(addr, reg) \
	MOVWLZX addr, reg \
	IMULQ   DX, reg   \
	ADDQ    BX, reg

#define SUM_PASS(size, EACH, pass, loop, store, end) \
	BEGIN_PASS(size, EACH, pass, loop, store, end) \
	ROW((R8)(R10*2), AX)                           \
	EACH(ADD)                                      \
	END_PASS(size, EACH, pass, loop, store, end)

// R11 holds the factors, and R12 the table that SET_FACTOR looks R13 up in.
#define DOT_PASS(size, EACH, pass, loop, store, end) \
	BEGIN_PASS(size, EACH, pass, loop, store, end) \
	ROW((R8)(R10*2), AX)                           \
	MOVBLZX (R11)(R10*1), R13                      \
	SET_FACTOR                                     \
	EACH(MUL_ADD)                                  \
	END_PASS(size, EACH, pass, loop, store, end)

// AX is the coefficient's row, and R11 and R12 are the tapped rows.
#define HORNER_PASS(size, EACH, pass, loop, store, end) \
	BEGIN_PASS(size, EACH, pass, loop, store, end) \
	MOVQ  R10, AX                                  \
	IMULQ DX, AX                                   \
	ADDQ  BX, AX                                   \
	ROW((R8)(R10*4), R11)                          \
	ROW(2(R8)(R10*4), R12)                         \
	EACH(HORNER_STEP)                              \
	END_PASS(size, EACH, pass, loop, store, end)

#define SUM_ARGS \
	MOVQ dst_base+0(FP), DI    \
	MOVQ dst_len+8(FP), CX     \
	MOVQ first_base+24(FP), SI \
	MOVQ rows_base+48(FP), BX  \
	MOVQ stride+72(FP), DX     \
	MOVQ picks_base+80(FP), R8 \
	MOVQ picks_len+88(FP), R9

#define DOT_ARGS \
	MOVQ dst_base+0(FP), DI    \
	MOVQ dst_len+8(FP), CX     \
	MOVQ DI, SI                \
	MOVQ CX, DX                \
	MOVQ rows_base+24(FP), BX  \
	MOVQ picks_base+48(FP), R8 \
	MOVQ picks_len+56(FP), R9  \
	MOVQ factors_base+72(FP), R11

#define HORNER_ARGS \
	MOVQ z_base+0(FP), DI     \
	MOVQ z_len+8(FP), CX      \
	MOVQ DI, SI               \
	MOVQ CX, DX               \
	MOVQ rows_base+24(FP), BX \
	MOVQ taps_base+48(FP), R8 \
	MOVQ taps_len+56(FP), R9
