package main

import (
	"flag"
	"fmt"
	"io"
	"math"
	"os"

	"downpour/bench/chart"
)

func plot(out io.Writer, f *flag.FlagSet, args []string) error {
	var e experiment
	path := f.String("out", "docs/design/group-size.svg", "`file` to draw")
	if err := e.parse(f, args); err != nil {
		return err
	}
	ours := chart.Line{Name: "Downpour, all IP bytes"}
	resent := chart.Line{Name: "Retransmission, payload only"}
	least := chart.Line{Name: "What one receiver needs", Dashed: true}
	fmt.Fprintln(out, "receivers  symbols  IP bytes  retransmission")
	for _, size := range groupSizes(e.receivers) {
		e.receivers = size
		s := e.scenario()
		r, err := play(s)
		if err != nil {
			return err
		}
		sent, rounds := float64(r.Sent)/float64(s.Bytes), retransmissions(size, e.loss/100)
		fmt.Fprintf(out, "%9d  %7.3f  %8.3f  %14.2f\n", size, r.Overhead(), sent, rounds)
		for line, y := range map[*chart.Line]float64{&ours: sent, &resent: rounds, &least: retransmissions(1, e.loss/100)} {
			line.Points = append(line.Points, chart.Point{X: float64(size), Y: y})
		}
	}
	c := chart.Chart{
		Title: fmt.Sprintf("Bytes sent when each receiver loses %g%%", e.loss),
		Note: fmt.Sprintf("Downpour is simulated: %g MB at %g Mbit/s and %v. Retransmission is the mean for a sender that knows every loss.",
			e.megabytes, e.mbit, e.rtt),
		X: chart.Axis{Label: "Receivers", Log: true}, Y: chart.Axis{Label: "Times the file"},
		Lines: []chart.Line{ours, resent, least},
	}
	return os.WriteFile(*path, c.SVG(), 0o644)
}

// groupSizes returns 1, 3, 10, 30 and so on, and ends with largest.
func groupSizes(largest int) (sizes []int) {
	for power := 1; power < largest; power *= 10 {
		if sizes = append(sizes, power); 3*power < largest {
			sizes = append(sizes, 3*power)
		}
	}
	return append(sizes, largest)
}

// retransmissions returns how often a packet is sent on average, if it is repeated until every receiver has it.
func retransmissions(receivers int, loss float64) (mean float64) {
	for missed := 1.0; missed > 1e-12; missed *= loss {
		mean += 1 - math.Pow(1-missed, float64(receivers))
	}
	return mean
}
