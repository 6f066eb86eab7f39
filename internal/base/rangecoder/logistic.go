package rangecoder

// Predictions are mixed as logits: ln(p/(1-p)), in units of 1/256.
const (
	logitRange = 1 << 12 // logits lie in [-2048, 2047]
	maxLogit   = logitRange/2 - 1
	knotShift  = 7 // knots stand 128 units apart
)

// knots holds 65536/(1+e^-x), rounded, for x = -8, -7.5, ... 8.
var knots = [...]int32{
	22, 36, 60, 98, 162, 267, 439, 720, 1179, 1921, 3108, 4971, 7812, 11955, 17625, 24743, 32768,
	40793, 47911, 53581, 57724, 60565, 62428, 63615, 64357, 64816, 65097, 65269, 65374, 65438, 65476, 65500, 65514,
}

// squashTable turns a logit plus 2048 into a probability in 65536ths, and
// stretchTable turns a probability in 4096ths into a logit.
var squashTable, stretchTable = logisticTables()

func logisticTables() (squash [logitRange]uint16, stretch [counterRange]int16) {
	for i := range squash {
		below, above := knots[i>>knotShift], knots[i>>knotShift+1]
		squash[i] = uint16(below + (above-below)*int32(i%(1<<knotShift))>>knotShift)
	}
	i := 0
	for p := range stretch {
		for i < logitRange-1 && int(squash[i]) < p*(1<<probabilityBits/counterRange) {
			i++
		}
		stretch[p] = int16(i - logitRange/2)
	}
	return squash, stretch
}

func squash(logit int32) int32 {
	return int32(squashTable[max(-maxLogit, min(logit, maxLogit))+logitRange/2])
}

// A counter estimates the chance of a 1. Its top 12 bits are that chance in 4096ths
// less a half, and its low 4 bits count the bits seen. The zero value knows nothing.
type counter int16

const (
	countBits    = 4
	counts       = 1 << countBits
	counterRange = 1 << 12
)

// steps says, for each count, how far a counter moves toward a bit, in 65536ths.
var steps = [counts]int32{
	43690, 26214, 18724, 14563, 11915, 10082, 8738, 7710, 6898, 6241, 5698, 5242, 4854, 4519, 4227, 2600,
}

func (c counter) count() int { return int(c & (counts - 1)) }

func (c counter) logit() int32 {
	return int32(stretchTable[(int(c>>countBits)+counterRange/2)&(counterRange-1)])
}

// after returns the counter that has also seen bit.
func (c counter) after(bit uint32) counter {
	chance, count := int32(c>>countBits), c.count()
	target := int32(bit)*(counterRange-1) - counterRange/2
	chance += ((target-chance)*steps[count] + 1<<15) >> 16
	return counter(chance<<countBits) | counter(min(count+1, counts-1))
}
