package chart

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"
)

func TestTicks(t *testing.T) {
	for _, c := range []struct {
		log    bool
		values []float64
		want   string
	}{
		{false, []float64{0, 30}, "0 5 10 15 20 25 30"},
		{false, []float64{97}, "0 20 40 60 80 100"},
		{false, []float64{0.45}, "0 0.1 0.2 0.3 0.4 0.5"},
		{false, []float64{0}, "0 0.2 0.4 0.6 0.8 1"},
		{true, []float64{1, 10_000}, "1 10 100 1000 10000"},
		{true, []float64{1000}, "1000 10000"},
		{true, []float64{0.5, 11}, "0.1 1 10 100"},
	} {
		var labels []string
		for _, tick := range newScale(Axis{Log: c.log}, c.values, 0, 1).ticks {
			labels = append(labels, tickLabel(tick))
		}
		if got := strings.Join(labels, " "); got != c.want {
			t.Errorf("%v: ticks are %s, want %s", c.values, got, c.want)
		}
	}
}

func TestPointsLandInTheirPlaces(t *testing.T) {
	type dot struct {
		X    float64 `xml:"cx,attr"`
		Y    float64 `xml:"cy,attr"`
		Fill string  `xml:"fill,attr"`
	}
	var got struct {
		Title string `xml:"title"`
		Dots  []dot  `xml:"circle"`
	}
	c := Chart{Title: "a < b & c", X: Axis{Log: true}, Lines: []Line{
		{Name: "<reference>", Dashed: true, Points: []Point{{X: 1, Y: 1}}},
		{Name: "measured", Points: []Point{{X: 1}, {X: 10, Y: 4}, {X: 100, Y: 8, Hollow: true}}},
	}}
	if err := xml.Unmarshal(c.SVG(), &got); err != nil {
		t.Fatal(err)
	}
	want := []dot{{left, bottom, colours[0]}, {(left + right) / 2, (top + bottom) / 2, colours[0]}, {right, top, "white"}}
	if got.Title != c.Title || !slices.Equal(got.Dots, want) {
		t.Errorf("got %+v, want dots %+v", got, want)
	}
}
