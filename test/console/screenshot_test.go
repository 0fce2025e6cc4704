package console_test

import (
	"flag"
	"fmt"
	"image"
	"image/color"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"hexad/test/harness"
)

var screenshots = flag.String("screenshots", "", "fill a store with samples, and write pictures of the console to this `directory`")

// TestScreenshots makes the README's picture, and others to look at after a change
// of style. It does nothing unless it is asked to.
func TestScreenshots(t *testing.T) {
	if *screenshots == "" {
		return
	}
	must(t, os.MkdirAll(*screenshots, 0o750))
	s := newSuite(t)
	store := s.zoned(t, harness.Env{"ADMIN_KEY": adminKey, "CAPACITY": "50GiB"})
	putSamples(t, store.API[0])
	b := s.visit(t, store.API[0].URL)
	shoot := func(name, fragment string) {
		if fragment != "" {
			b.open(fragment)
		}
		b.until(`!document.querySelector('.loading') && [...document.images].every(image => image.complete)`)
		picture, err := run(b, chromedp.CaptureScreenshot())
		must(t, err)
		must(t, os.WriteFile(filepath.Join(*screenshots, name+".png"), picture, 0o600))
	}
	const folder = "#files?folder=projects/atlas/"
	const object = folder + "&open=projects/atlas/cover.png"

	b.prefer("light")
	shoot("sign-in", "")
	b.signIn(adminKey)
	b.says(".pulse", "Healthy")
	b.do(chromedp.EmulateViewport(1360, 900))
	shoot("console", object)
	shoot("search", "#search?words=atlas&type=text")
	shoot("empty", "#files?folder=new/")

	must(t, store.Data[4].Stop(t.Context()))
	b.prefer("dark")
	b.open("#cluster")
	b.until(`document.querySelector('.server.critical')`)
	shoot("cluster", "")
	b.usePhone()
	shoot("phone-cluster", "")
	b.prefer("light")
	shoot("phone-object", object)
	b.click(".panel", "Share")
	shoot("phone-share", "")
	b.open(folder)
	b.drop(writeFile(t, t.TempDir(), "minutes.txt", "Agreed."))
	b.shows(".tray h2", "1 file uploaded")
	shoot("phone-files", "")
}

func putSamples(t *testing.T, server *harness.Server) {
	t.Helper()
	var table strings.Builder
	for i := range 30_000 {
		fmt.Fprintf(&table, "station-%02d,%d,%.2f,ok\n", i%40, 1_700_000_000+60*i, 12+8*math.Sin(float64(i)/90))
	}
	noise := func(size int) string { return string(harness.Random(uint64(size), size)) }
	for _, sample := range [][3]string{
		{"README.md", "text/markdown", table.String()[:3412]},
		{"archive/readings.csv", "text/csv", table.String()},
		{"contracts/survey.pdf", "application/pdf", noise(120_000)},
		{"field-recording.flac", "audio/flac", noise(2_900_000)},
		{"flyover.mp4", "video/mp4", noise(7_700_000)},
		{"manifest.json", "application/json", `{"project": "atlas", "stations": 40}`},
		{"maps/ridge.png", "image/png", noise(300_000)},
		{"readings.csv", "text/csv", table.String()},
		{"ridge-north.jpg", "image/jpeg", noise(1_840_000)},
		{"ridge-south.jpg", "image/jpeg", noise(2_130_000)},
		{"site-report.pdf", "application/pdf", noise(640_000)},
		{"terrain.tar.zst", "application/zstd", noise(4_400_000)},
	} {
		put(t, server, "projects/atlas/"+sample[0], sample[2], "Content-Type", sample[1])
	}
	for _, width := range []int{480, 960} {
		put(t, server, "projects/atlas/cover.png", encodePNG(t, hills(width)), "Content-Type", "image/png", "X-Meta-Author", "Ana Silva")
	}
	for _, task := range []string{"scrub", "repair", "gc"} {
		runPass(t, server, task)
	}
}

// hills is a landscape at dusk.
func hills(width int) image.Image {
	type rgb [3]float64
	mix := func(a, b rgb, share float64) rgb {
		share = min(max(share, 0), 1)
		return rgb{a[0] + (b[0]-a[0])*share, a[1] + (b[1]-a[1])*share, a[2] + (b[2]-a[2])*share}
	}
	height := width * 7 / 16
	picture := image.NewRGBA(image.Rect(0, 0, width, height))
	for pixel := range width * height {
		x, y := float64(pixel%width)/float64(height), float64(pixel/width)/float64(height)
		c := mix(rgb{112, 104, 214}, rgb{255, 186, 140}, y*1.8)
		c = mix(c, rgb{255, 240, 205}, (0.11-math.Hypot(x-1.55, y-0.36))*float64(height))
		for layer := range 4 {
			n := float64(layer)
			ridge := 0.47 + 0.125*n + 0.07*math.Sin(3.1*x+2.3*n) + 0.03*math.Sin(8.3*x+5*n) + 0.008*math.Sin(27*x+n)
			c = mix(c, mix(rgb{186, 128, 178}, rgb{32, 34, 84}, n/3), (y-ridge)*float64(height))
		}
		picture.Set(pixel%width, pixel/width, color.RGBA{uint8(c[0]), uint8(c[1]), uint8(c[2]), 255})
	}
	return picture
}
