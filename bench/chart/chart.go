// Package chart draws a row of small plots with one legend, as SVG.
package chart

import (
	"bytes"
	"image/color"
	"os"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// A Series maps indexes of a figure's Xs to values. It may have gaps.
type Series map[int]float64

// A Panel is one plot, with a series for each entry of the figure's legend.
type Panel struct {
	Title  string
	Series []Series
}

// A Figure is a row of panels.
type Figure struct {
	Title, Caption, XLabel, YLabel string
	Style                          Style
	Xs                             []int
	Legend                         []string
	Panels                         []Panel
}

const (
	width, height  vg.Length = 760, 330
	header, footer vg.Length = 54, 38
	margin         vg.Length = 10
	legendPitch    vg.Length = 100
	headroom                 = 1.15 // above the highest value, for its label
)

// Save writes the figure as an SVG file.
func (f Figure) Save(path string) error {
	svg := vgsvg.New(width, height)
	page := draw.New(svg)
	page.SetColor(color.White) // or the text would vanish on a dark page
	page.Fill(page.Rectangle.Path())
	page.FillText(lettering(14, text.XLeft, text.YTop), vg.Point{X: margin, Y: height - margin}, f.Title)
	page.FillText(lettering(10, text.XLeft, text.YBottom), vg.Point{X: margin, Y: margin}, f.Caption)
	for i, name := range f.Legend {
		at := vg.Point{X: 2*margin + vg.Length(i)*legendPitch, Y: height - header + 1.5*margin}
		page.DrawGlyph(f.Style.glyph(i), at)
		page.FillText(lettering(11, text.XLeft, text.YCenter), at.Add(vg.Point{X: margin}), name)
	}
	tiles := draw.Tiles{Rows: 1, Cols: len(f.Panels), PadTop: header, PadBottom: footer + margin/2, PadLeft: margin, PadRight: margin, PadX: margin}
	for i := range f.Panels {
		f.plot(i).Draw(tiles.At(page, i, 0))
	}
	var content bytes.Buffer
	if _, err := svg.WriteTo(&content); err != nil {
		return err
	}
	// The font is not embedded, so name others with like widths for a reader who lacks it.
	portable := bytes.ReplaceAll(content.Bytes(), []byte("Liberation Sans;"), []byte("Liberation Sans,Arial,sans-serif;"))
	return os.WriteFile(path, portable, 0o644)
}

func (f Figure) plot(index int) *plot.Plot {
	panel, p := f.Panels[index], plot.New()
	p.Title.Text, p.X.Label.Text = panel.Title, f.XLabel
	if index == 0 {
		p.Y.Label.Text = f.YLabel
	}
	for _, style := range []*text.Style{&p.Title.TextStyle, &p.X.Label.TextStyle, &p.Y.Label.TextStyle, &p.X.Tick.Label, &p.Y.Tick.Label} {
		style.Font.Variant = "Sans"
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 0xdd}
	p.Add(grid, marks{f.Style, panel.Series})

	var ticks plot.ConstantTicks
	for i, x := range f.Xs {
		ticks = append(ticks, plot.Tick{Value: float64(i), Label: strconv.Itoa(x)})
	}
	p.X.Tick.Marker, p.X.Min, p.X.Max = ticks, -0.5, float64(len(f.Xs))-0.5
	p.Y.Min, p.Y.Max = 0, 2
	for _, series := range panel.Series {
		for _, value := range series {
			p.Y.Max = max(p.Y.Max, value*headroom)
		}
	}
	return p
}

func lettering(size vg.Length, x text.XAlignment, y text.YAlignment) text.Style {
	face := font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
	return text.Style{Color: color.Black, Font: face, XAlign: x, YAlign: y, Handler: plot.DefaultTextHandler}
}
