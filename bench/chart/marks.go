package chart

import (
	"fmt"
	"image/color"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A Style is how values are drawn.
type Style int

const (
	// Bars stand in a group at each x, labelled with their values.
	Bars Style = iota
	// Lines join the values of a series.
	Lines
)

// The colours stay apart for colour-blind readers, and the shapes in print.
var looks = []struct {
	color color.Color
	shape draw.GlyphDrawer
}{
	{color.RGBA{0xd5, 0x5e, 0x00, 0xff}, draw.PyramidGlyph{}},
	{color.RGBA{0xe6, 0x9f, 0x00, 0xff}, draw.BoxGlyph{}},
	{color.RGBA{0x56, 0xb4, 0xe9, 0xff}, draw.RingGlyph{}},
	{color.RGBA{0x00, 0x72, 0xb2, 0xff}, draw.CircleGlyph{}},
	{color.Gray{Y: 0x88}, draw.CrossGlyph{}},
	{color.Black, draw.PlusGlyph{}},
}

func (s Style) glyph(series int) draw.GlyphStyle {
	look := looks[series%len(looks)]
	if s == Bars {
		return draw.GlyphStyle{Color: look.color, Radius: 5, Shape: draw.BoxGlyph{}}
	}
	return draw.GlyphStyle{Color: look.color, Radius: 3.5, Shape: look.shape}
}

// marks draws a panel's values. The library's own plotters cannot leave gaps.
type marks struct {
	style  Style
	series []Series
}

// Plot implements plot.Plotter.
func (m marks) Plot(c draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&c)
	at := func(x, y float64) vg.Point { return vg.Point{X: toX(x), Y: toY(y)} }
	for n, series := range m.series {
		glyph := m.style.glyph(n)
		for _, i := range slices.Sorted(maps.Keys(series)) {
			x, y := float64(i), series[i]
			if m.style == Bars {
				pitch := 1 / float64(len(m.series)+1)
				left := x - 0.5 + pitch*(float64(n)+0.5)
				drawBar(c, vg.Rectangle{Min: at(left, 0), Max: at(left+pitch, y)}, glyph.Color, y)
				continue
			}
			if next, ok := series[i+1]; ok {
				c.StrokeLines(draw.LineStyle{Color: glyph.Color, Width: 1.25}, []vg.Point{at(x, y), at(x+1, next)})
			}
			c.DrawGlyph(glyph, at(x, y))
		}
	}
}

func drawBar(c draw.Canvas, bar vg.Rectangle, fill color.Color, value float64) {
	c.SetColor(fill)
	c.Fill(bar.Path())
	label := lettering(8, text.XLeft, text.YCenter)
	label.Rotation = math.Pi / 2
	c.FillText(label, vg.Point{X: (bar.Min.X + bar.Max.X) / 2, Y: bar.Max.Y + 2}, fmt.Sprintf("%#.3g", value))
}
