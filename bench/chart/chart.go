// Package chart draws the line charts of the project's documents as SVG. Like all
// of bench/, it is a tool of the project and no part of Downpour's API.
package chart

import (
	"bytes"
	"fmt"
	"html"
	"strings"
)

// A Chart has lines, and a legend beside them. Note is small print below.
type Chart struct {
	Title, Note string
	X, Y        Axis
	Lines       []Line
}

// An Axis reaches from 0 to the largest value. A Log axis spans whole powers of
// ten instead, and its values must be above 0.
type Axis struct {
	Label string
	Log   bool
}

// A Line joins its points in order. A Dashed line is a reference: grey, and without marks.
type Line struct {
	Name   string
	Points []Point
	Dashed bool
}

// A Point is marked with a dot, or with a ring if it is Hollow.
type Point struct {
	X, Y   float64
	Hollow bool
}

// The picture's size, and the edges of the plot within it.
const (
	width, height = 860, 460
	left, right   = 70, 630
	top, bottom   = 50, 380
	legendLeft    = right + 20
	legendStep    = 22
)

// colours are Okabe and Ito's, which colour-blind readers can tell apart, without the yellow.
var colours = []string{"#0072b2", "#56b4e9", "#d55e00", "#e69f00", "#009e73", "#cc79a7", "#000000", "#8c6d31"}

// SVG draws the chart.
func (c Chart) SVG() []byte {
	var xs, ys []float64
	for _, l := range c.Lines {
		for _, p := range l.Points {
			xs, ys = append(xs, p.X), append(ys, p.Y)
		}
	}
	d := drawing{x: newScale(c.X, xs, left, right), y: newScale(c.Y, ys, bottom, top)}
	d.add(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13">`, width, height)
	d.add(`<title>%s</title>`, html.EscapeString(c.Title))
	d.add(`<rect width="%d" height="%d" fill="white"/>`, width, height)
	d.text(left, top-22, `font-size="15" font-weight="bold"`, c.Title)
	d.text(left, height-12, `font-size="11" fill="#555"`, c.Note)
	d.axes(c.X.Label, c.Y.Label)
	solid := 0
	for i, l := range c.Lines {
		colour := "#888888"
		if !l.Dashed {
			colour = colours[solid%len(colours)]
			solid++
		}
		d.line(l, colour, float64(top+10+i*legendStep))
	}
	d.add(`</svg>`)
	return d.Bytes()
}

type drawing struct {
	bytes.Buffer
	x, y scale
}

func (d *drawing) add(format string, args ...any) { fmt.Fprintf(d, format+"\n", args...) }

func (d *drawing) text(x, y float64, style, text string) {
	d.add(`<text x="%.1f" y="%.1f" %s>%s</text>`, x, y, style, html.EscapeString(text))
}

func (d *drawing) axes(xLabel, yLabel string) {
	const centred = `text-anchor="middle"`
	for _, tick := range d.x.ticks {
		d.add(`<path d="M%.1f %dV%d" stroke="#ddd"/>`, d.x.place(tick), top, bottom)
		d.text(d.x.place(tick), bottom+18, centred, tickLabel(tick))
	}
	for _, tick := range d.y.ticks {
		d.add(`<path d="M%d %.1fH%d" stroke="#ddd"/>`, left, d.y.place(tick), right)
		d.text(left-8, d.y.place(tick)+4, `text-anchor="end"`, tickLabel(tick))
	}
	d.text((left+right)/2, bottom+42, centred, xLabel)
	d.text(-(top+bottom)/2, 20, centred+` transform="rotate(-90)"`, yLabel)
}

// line draws a line, and its row of the legend at legendY.
func (d *drawing) line(l Line, colour string, legendY float64) {
	stroke := fmt.Sprintf(`stroke="%s" stroke-width="2"`, colour)
	if l.Dashed {
		stroke += ` stroke-dasharray="6 4"`
	}
	var points []string
	for _, p := range l.Points {
		points = append(points, fmt.Sprintf("%.1f,%.1f", d.x.place(p.X), d.y.place(p.Y)))
	}
	d.add(`<polyline points="%s" fill="none" %s/>`, strings.Join(points, " "), stroke)
	d.add(`<path d="M%d %.1fh22" %s/>`, legendLeft, legendY, stroke)
	d.text(legendLeft+28, legendY+4, `font-size="12"`, l.Name)
	if l.Dashed {
		return
	}
	for _, p := range l.Points {
		fill := colour
		if p.Hollow {
			fill = "white"
		}
		d.add(`<circle cx="%.1f" cy="%.1f" r="3" fill="%s" %s/>`, d.x.place(p.X), d.y.place(p.Y), fill, stroke)
	}
}
