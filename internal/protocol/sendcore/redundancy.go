package sendcore

import (
	"math"

	"downpour/codec/redundancy"
)

const (
	// tailFailure is the accepted chance that a block needs another round trip at the
	// end of a transfer, when the link has nothing else to carry.
	tailFailure = 1e-3
	// groupSuccess is the chance that a block's first symbols are enough for every
	// receiver. It is low, so that nearly all of them are needed by someone.
	groupSuccess = 0.2
	// maxLoss bounds the loss that repair is sized for.
	maxLoss = 0.8
)

// likelySymbols returns how many symbols to send for need of them to arrive, with a
// margin of z standard deviations.
func likelySymbols(need int, loss, z float64) int {
	n := float64(need)
	return max(need, int(math.Round((n+z*math.Sqrt(n*loss))/(1-loss))))
}

// groupSymbols returns how many symbols of a whole block to send before any report on
// it. In a large group the unluckiest receiver's loss is predictable, so few have to
// report at all. The group's loss was measured on the given number of packets.
func groupSymbols(g *group, k, packets int) int {
	each := math.Pow(groupSuccess, 1/float64(max(g.served, 1)))
	// Early in a run the loss is known only roughly, so take one standard error off.
	loss := typicalLoss(g)
	loss = max(0, loss-math.Sqrt(loss*(1-loss)/float64(packets+1)))
	return likelySymbols(k, loss, math.Sqrt2*math.Erfinv(2*each-1))
}

// typicalLoss returns the loss to size a block for, before any report on it. The
// limiting member's loss is the best measured, but may be unlike the group's median.
// The lower of the two is used, because too few symbols only cost a report, while too
// many are wasted.
func typicalLoss(g *group) float64 {
	limiting := g.pace.Limiting()
	if limiting == nil {
		return 0
	}
	loss, known := limiting.Loss()
	if !known || len(g.losses) > 0 && g.served > 1 && g.lossAt(0.5) < loss {
		loss = g.lossAt(0.5)
	}
	return min(loss, maxLoss)
}

// safeSymbols returns how many symbols meet a need at every served member, except
// with a chance of tailFailure.
func safeSymbols(g *group, need int, loss float64) int {
	if loss == 0 {
		return need
	}
	return redundancy.Symbols(need, min(loss, maxLoss), tailFailure/float64(max(g.served, 1)))
}
