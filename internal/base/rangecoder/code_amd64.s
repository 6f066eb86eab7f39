//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// Predictor.Code, with the instructions that every amd64 CPU has. While the bits are coded:
//
//	R8 to R11  each context's bucket    SI   the coder's low
//	R12        the mixer                DI   the coder's high
//	R13        the node                 R15  a decoder's window, or else the bits to code, from the top
//	R14        the logit of chance 0    DX   the bit, once it is known

// The frame.
#define HASH(i)  (4*i)(SP)
#define LOGIT(i) (16+4*i)(SP)
#define LEAVES   32(SP) // the first node that is a whole symbol
#define MODE     36(SP)

// The modes. The first two are the values of Coder.decoding.
#define ENCODING 0
#define DECODING 1
#define NO_CODER 2

#define CONTEXTS1(OP) OP(0, R8)
#define CONTEXTS2(OP) CONTEXTS1(OP); OP(1, R9)
#define CONTEXTS3(OP) CONTEXTS2(OP); OP(2, R10)
#define CONTEXTS4(OP) CONTEXTS3(OP); OP(3, R11)

// LOCATE hashes a context, and starts to fetch its first place, so that the cache misses overlap.
// SI holds the contexts, DI the buckets, BX the salt's share of the hash, and CX the shift.
#define LOCATE(i, B) \
	MOVL       (4*i)(SI), AX               \
	LEAL       (i+1)(AX)(BX*1), AX         \
	IMULL      R12, AX                     \
	MOVL       AX, B                       \
	SHRL       $15, AX                     \
	XORL       AX, B                       \
	IMULL      R13, B                      \
	MOVL       B, HASH(i)                  \
	SHRL       CX, B                       \
	SHLQ       $5, B                       \
	PREFETCHT0 (DI)(B*1)

// FIND turns the offset of a context's first place into the address of its bucket.
#define FIND(i, B) \
	MOVWLZX HASH(i), AX      \
	XORW    (4*i+2)(SP), AX  \
	ADDQ    DI, B            \
	CMPW    AX, (B)          \
	JEQ     4(PC)            \
	MOVQ    B, BX            \
	CALL    search<>(SB)     \
	MOVQ    BX, B

// PREDICT adds a context's weighted logit to BX.
#define PREDICT(i, B) \
	MOVWQSX (B)(R13*2), AX          \
	MOVL    AX, CX                  \
	SARQ    $const_countBits, AX    \
	ANDL    $(const_counts-1), CX   \
	MOVWQSX (R14)(AX*2), AX         \
	MOVLQSX (64*i)(R12)(CX*4), CX   \
	MOVL    AX, LOGIT(i)            \
	IMULQ   CX, AX                  \
	ADDQ    AX, BX

// BX holds the miss.
#define LEARN_WEIGHT(i, B) \
	MOVWLZX (B)(R13*2), CX                 \
	MOVL    LOGIT(i), AX                   \
	ANDL    $(const_counts-1), CX          \
	IMULL   BX, AX                         \
	ADDL    $(1<<(const_learnShift-1)), AX \
	SARL    $const_learnShift, AX          \
	ADDL    AX, (64*i)(R12)(CX*4)

// BX holds the bit's counterRule.
#define LEARN_COUNT(i, B) \
	MOVWLSX (B)(R13*2), AX                      \
	MOVL    AX, CX                              \
	ANDL    $(const_counts-1), CX               \
	IMULL   counterRule_keep(BX)(CX*4), AX      \
	ADDL    counterRule_add(BX)(CX*4), AX       \
	SHRL    $16, AX                             \
	ANDL    $-const_counts, AX                  \
	ORL     counterRule_nextCount(BX)(CX*4), AX \
	MOVW    AX, (B)(R13*2)

#define FIND_BUCKETS(EACH) \
	MOVQ    Symbol_Contexts(R15), SI \
	MOVQ    Predictor_buckets(R14), DI \
	MOVQ    Predictor_shift(R14), CX   \
	MOVL    Symbol_Salt(R15), BX          \
	SHLL    $2, BX                     \
	MOVL    $const_hashFirst, R12      \
	MOVL    $const_hashSecond, R13     \
	EACH(LOCATE)                       \
	MOVBLZX learn+28(FP), R13          \
	EACH(FIND)

// BEGIN_BITS loads the registers of the table above.
#define BEGIN_BITS \
	MOVQ    Symbol_Mixer(R15), R12                       \
	SHLQ    $8, R12                                   \
	ADDQ    Predictor_mixers(R14), R12                \
	LEAQ    ·stretchTable+const_counterRange(SB), R14 \
	MOVQ    Symbol_Bits(R15), CX                         \
	MOVL    $1, R13                                   \
	MOVL    $1, AX                                    \
	SHLL    CX, AX                                    \
	MOVL    AX, LEAVES                                \
	MOVL    value+24(FP), R15                         \
	RORL    CX, R15                                   \
	MOVL    $NO_CODER, AX                             \
	MOVQ    c+8(FP), CX                               \
	TESTQ   CX, CX                                    \
	JZ      begun                                     \
	MOVL    Coder_low(CX), SI                         \
	MOVL    Coder_high(CX), DI                        \
	MOVBLZX Coder_decoding(CX), AX                    \
	TESTL   AX, AX                                    \
	CMOVLNE Coder_window(CX), R15                     \
begun:                                                \
	MOVL AX, MODE

// SQUASH turns the sum in BX into a chance.
#define SQUASH \
	SARQ    $const_weightShift, BX                  \
	MOVQ    $const_maxLogit, AX                     \
	MOVQ    $-const_maxLogit, CX                    \
	CMPQ    BX, AX                                  \
	CMOVQLT BX, AX                                  \
	CMPQ    BX, CX                                  \
	CMOVQLT CX, AX                                  \
	LEAQ    ·squashTable+const_logitRange(SB), CX   \
	MOVWLZX (CX)(AX*2), BX

// CODE_BIT is Coder.bit, for the chance in BX.
#define CODE_BIT \
	MOVL    DI, AX                      \
	SUBL    SI, AX                      \
	IMULQ   BX, AX                      \
	SHRQ    $const_probabilityBits, AX  \
	ADDL    SI, AX                      \
	XORL    DX, DX                      \
	CMPL    MODE, $DECODING             \
	JEQ     decode                      \
	ADDL    R15, R15                    \
	SETCS   DX                          \
	CMPL    MODE, $ENCODING             \
	JEQ     narrow                      \
	JMP     coded                       \
decode:                                 \
	CMPL    R15, AX                     \
	SETLS   DX                          \
narrow:                                 \
	LEAL    1(AX), CX                   \
	TESTL   DX, DX                      \
	CMOVLNE AX, DI                      \
	CMOVLEQ CX, SI                      \
settled:                                \
	MOVL    SI, AX                      \
	XORL    DI, AX                      \
	SHRL    $const_topShift, AX         \
	JNZ     coded                       \
	MOVQ    c+8(FP), CX                 \
	CALL    shiftByte<>(SB)             \
	JMP     settled                     \
coded:

#define LEARN(EACH) \
	MOVL   DX, AX                                  \
	SHLL   $const_probabilityBits, AX              \
	NEGL   BX                                      \
	ADDL   AX, BX                                  \
	TESTB  $(const_LearnWeights|const_LearnCounts), learn+28(FP) \
	JZ     learned                                 \
	LEAL   (const_tinyMiss-1)(BX), AX              \
	CMPL   AX, $(2*const_tinyMiss-1)               \
	JCS    learned                                 \
	TESTB  $const_LearnWeights, learn+28(FP)       \
	JZ     weighed                                 \
	EACH(LEARN_WEIGHT)                             \
weighed:                                           \
	TESTB  $const_LearnCounts, learn+28(FP)        \
	JZ     learned                                 \
	IMUL3L $counterRule__size, DX, AX              \
	LEAQ   ·counterRules(SB), BX                   \
	ADDQ   AX, BX                                  \
	EACH(LEARN_COUNT)                              \
learned:

// END_BITS returns the symbol, and stores the coder.
#define END_BITS \
	SUBL LEAVES, R13            \
	MOVL R13, ret+32(FP)        \
	MOVQ c+8(FP), CX            \
	CMPL MODE, $DECODING        \
	JHI  done                   \
	MOVL SI, Coder_low(CX)      \
	MOVL DI, Coder_high(CX)     \
	JNE  done                   \
	MOVL R15, Coder_window(CX)  \
done:                           \
	RET

// CODE takes the predictor in R14, and the symbol in R15.
#define CODE(EACH) \
	FIND_BUCKETS(EACH)    \
	BEGIN_BITS            \
next:                     \
	XORL BX, BX           \
	EACH(PREDICT)         \
	SQUASH                \
	CODE_BIT              \
	LEARN(EACH)           \
	LEAL (DX)(R13*2), R13 \
	CMPL R13, LEAVES      \
	JCS  next             \
	END_BITS

// func code(p *Predictor, c *Coder, s *Symbol, value uint32, learn Learning) uint32
TEXT ·code(SB), NOSPLIT|NOFRAME, $0-36
	MOVQ  c+8(FP), CX
	TESTQ CX, CX
	JZ    roomy
	CMPB  Coder_decoding(CX), $DECODING
	JEQ   roomy
	MOVQ  (Coder_data+16)(CX), AX
	SUBQ  (Coder_data+8)(CX), AX
	CMPQ  AX, $const_maxSymbolBytes
	JLT   portable

roomy:
	MOVQ p+0(FP), R14
	MOVQ s+16(FP), R15
	MOVQ Symbol_Mixer(R15), AX
	CMPQ AX, (Predictor_mixers+8)(R14)
	JCC  portable
	MOVQ Symbol_Bits(R15), AX
	DECQ AX
	CMPQ AX, $const_MaxSymbolBits
	JCC  portable
	MOVQ (Symbol_Contexts+8)(R15), AX
	CMPQ AX, $3
	JNE  2(PC)
	JMP  code3<>(SB)
	CMPQ AX, $2
	JNE  2(PC)
	JMP  code2<>(SB)
	CMPQ AX, $4
	JNE  2(PC)
	JMP  code4<>(SB)
	CMPQ AX, $1
	JNE  portable
	JMP  code1<>(SB)

portable:
	JMP ·codePortable(SB)

TEXT code1<>(SB), NOSPLIT, $40-36
	CODE(CONTEXTS1)

TEXT code2<>(SB), NOSPLIT, $40-36
	CODE(CONTEXTS2)

TEXT code3<>(SB), NOSPLIT, $40-36
	CODE(CONTEXTS3)

TEXT code4<>(SB), NOSPLIT, $40-36
	CODE(CONTEXTS4)

// search is Predictor.search. It takes the check in AX, the first place in BX, the buckets
// in DI and what is learned in R13. It returns the bucket in BX, and overwrites CX, DX and SI.
TEXT search<>(SB), NOSPLIT|NOFRAME, $0
	MOVQ    BX, SI
	SUBQ    DI, SI
	XORQ    $32, SI
	ADDQ    DI, SI
	CMPW    AX, (SI)
	JEQ     second
	TESTL   $const_LearnCounts, R13
	JZ      absent
	MOVWLZX 2(BX), CX
	MOVWLZX 2(SI), DX
	ANDL    $(const_counts-1), CX
	ANDL    $(const_counts-1), DX
	CMPL    DX, CX
	CMOVQLT SI, BX
	MOVL    AX, X0
	PXOR    X1, X1
	MOVOU   X0, (BX)
	MOVOU   X1, 16(BX)
	RET

second:
	MOVQ SI, BX
	RET

absent:
	LEAQ ·unseen(SB), BX
	RET

// shiftByte moves the range of the coder in CX on by a byte, which it writes or reads.
// It overwrites AX and CX.
TEXT shiftByte<>(SB), NOSPLIT|NOFRAME, $0
	CMPB Coder_decoding(CX), $DECODING
	JEQ  read
	MOVQ (Coder_data+8)(CX), AX
	INCQ (Coder_data+8)(CX)
	ADDQ Coder_data(CX), AX
	MOVL SI, CX
	SHRL $const_topShift, CX
	MOVB CX, (AX)
	JMP  shift

read:
	SHLL    $8, R15
	MOVQ    Coder_read(CX), AX
	INCQ    Coder_read(CX)
	CMPQ    AX, (Coder_data+8)(CX)
	JGE     shift
	ADDQ    Coder_data(CX), AX
	MOVBLZX (AX), AX
	ORL     AX, R15

shift:
	SHLL $8, SI
	SHLL $8, DI
	ORL  $255, DI
	RET
