package main

import (
	"bytes"
	"fmt"
)

// chart draws each contest as a panel: for each row, Hexad's bar above the best
// peer's, scaled to the longer of the two.
func (r *results) chart() []byte {
	const panel, label, bar, top, step = 460, 100, 240, 56, 36
	var svg bytes.Buffer
	height := top + step*len(r.rows) + 8
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="12" fill="#222">`+"\n", 2*panel, height)
	fmt.Fprintln(&svg, `<title>Hexad's rates beside the best peer's</title><rect width="100%" height="100%" fill="#fff"/>`)
	titles := [2][2]string{{"hexad serve", "one MinIO process"}, {"Hexad cluster", "better of MinIO and SeaweedFS"}}
	colours := [2]string{"#1f6feb", "#8b949e"}
	for i, c := range contests() {
		left := i*panel + label
		for j, title := range titles[i] {
			fmt.Fprintf(&svg, `<rect x="%d" y="%d" width="10" height="10" fill="%s"/><text x="%d" y="%d">%s</text>`+"\n", left, 12+16*j, colours[j], left+16, 21+16*j, title)
		}
		for k, line := range r.rows {
			y, unit := top+k*step, "/s"
			if line.large() {
				unit = " MiB/s"
			}
			fmt.Fprintf(&svg, `<text x="%d" y="%d" text-anchor="end">%s</text>`+"\n", left-8, y+17, line)
			rates := [2]float64{r.median(c.hexad, line.String(), "rate"), r.best(c, line)}
			for j, rate := range rates {
				width := bar * rate / max(rates[0], rates[1], 1)
				fmt.Fprintf(&svg, `<rect x="%d" y="%d" width="%.0f" height="12" fill="%s"/><text x="%.0f" y="%d">%.0f%s</text>`+"\n",
					left, y+14*j, width, colours[j], float64(left)+width+6, y+14*j+10, rate, unit)
			}
		}
	}
	fmt.Fprintln(&svg, "</svg>")
	return svg.Bytes()
}
