package main

import (
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/mattn/go-runewidth"
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"hexad/lib/client"
	"hexad/lib/printable"
)

// progressOwnBar is the size from which a file has a bar to itself.
const progressOwnBar = 4 << 20

func onTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

// progressBars draws the large files under way, and below them the whole copy.
// Transfers only update counters, which the bars read when they are drawn.
type progressBars struct {
	*mpb.Progress
	whole           progressGauge
	files, finished atomic.Int64
	last            *mpb.Bar
}

// newProgressBars always adds a last line, if only a blank one. Text that is
// written above the bars waits for the next drawing, and removing that line is
// what causes a final one.
func newProgressBars(terminal io.Writer, several bool) *progressBars {
	lowest := mpb.BarPriority(1 << 30)
	p := &progressBars{Progress: mpb.New(mpb.WithOutput(terminal), mpb.WithAutoRefresh(), mpb.WithRefreshRate(100*time.Millisecond))}
	if !several {
		p.last, _ = p.Add(0, nil, lowest)
		return p
	}
	p.last = p.add(&p.whole, func() string {
		finished := p.finished.Load()
		return fmt.Sprintf("%s of %s files", humanize.Comma(finished), humanize.Comma(max(finished, p.files.Load())))
	}, lowest)
	return p
}

func (p *progressBars) expect(size int64) {
	p.files.Add(1)
	p.whole.total.Add(size)
}

// begin returns the functions that a file's transfer calls.
func (p *progressBars) begin(name string, size int64) (progress client.Progress, end func()) {
	var (
		gauge   progressGauge
		bar     *mpb.Bar
		mu      sync.Mutex
		counted int64 // of this file, in the whole
		moving  bool
	)
	gauge.total.Store(size)
	if name = printable.Name(name); size >= progressOwnBar {
		bar = p.add(&gauge, func() string { return name })
	}
	progress = func(phase client.Phase, done int64) {
		mu.Lock()
		defer mu.Unlock()
		gauge.done.Store(done)
		gauge.hashing.Store(phase == client.Hashing)
		if phase == client.Moving {
			// The first call says where a transfer resumes, which is not speed.
			if step := done - counted; moving && step > 0 {
				gauge.moved.Add(step)
				p.whole.moved.Add(step)
			}
			p.whole.done.Add(done - counted)
			counted = done
		}
		moving = phase == client.Moving
	}
	return progress, func() {
		mu.Lock()
		p.whole.done.Add(size - counted)
		counted = size
		mu.Unlock()
		p.finished.Add(1)
		if bar != nil {
			bar.Abort(true)
		}
	}
}

func (p *progressBars) close() {
	if p.last != nil {
		p.last.Abort(true)
	}
	p.Wait()
}

// add returns nil if the terminal has gone, which is no reason to stop a copy.
func (p *progressBars) add(gauge *progressGauge, label func() string, options ...mpb.BarOption) *mpb.Bar {
	style := mpb.BarStyle().Padding(" ").Build()
	filler := mpb.BarFillerFunc(func(w io.Writer, s decor.Statistics) error {
		s.Current = gauge.done.Load()
		s.Total = max(gauge.total.Load(), s.Current, 1)
		return style.Fill(w, s)
	})
	bar, _ := p.Add(0, filler, append(options,
		mpb.PrependDecorators(decor.Any(func(s decor.Statistics) string {
			text, width := label(), min(max(s.AvailableWidth/4, 10), 50)
			if excess := runewidth.StringWidth(text) - width; excess > 0 {
				text = runewidth.TruncateLeft(text, excess+1, "…")
			}
			return runewidth.FillRight(text, width)
		})),
		mpb.AppendDecorators(decor.Any(func(decor.Statistics) string { return gauge.describe(time.Now()) })),
	)...)
	return bar
}

// progressGauge is what one bar shows.
type progressGauge struct {
	total, done, moved atomic.Int64
	hashing            atomic.Bool

	// Only describe uses these.
	sampled      time.Time
	sampledMoved int64
	speed        float64
}

func (g *progressGauge) describe(now time.Time) string {
	done, moved := g.done.Load(), g.moved.Load()
	total := max(g.total.Load(), done)
	if elapsed := now.Sub(g.sampled); moved == 0 || g.sampled.IsZero() {
		g.sampled, g.sampledMoved = now, moved
	} else if elapsed > time.Second/2 {
		latest := float64(moved-g.sampledMoved) / elapsed.Seconds()
		if g.speed == 0 {
			g.speed = latest
		}
		g.sampled, g.sampledMoved, g.speed = now, moved, 0.7*g.speed+0.3*latest
	}
	state := ""
	if g.hashing.Load() {
		state = "hashing"
	} else if left := float64(total-done) / g.speed; g.speed > 0 && left < 1e6 {
		state = fmt.Sprintf("%s/s, %v", humanize.Bytes(uint64(g.speed)), time.Duration(left+1)*time.Second)
	}
	return fmt.Sprintf("%6s of %-6s  %-17s", humanize.Bytes(uint64(done)), humanize.Bytes(uint64(total)), state)
}
