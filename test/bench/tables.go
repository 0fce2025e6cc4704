package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

// contest is one of Hexad's two forms, and the peers that it is set against.
type contest struct {
	title, hexad, s3 string
	peers            []string
	memoryAim        float64
}

func contests() [2]contest {
	return [2]contest{
		{"hexad serve over one MinIO process", serve, serveS3, []string{minio}, 0.2},
		{"six data servers over the better of six MinIO processes and synced SeaweedFS", hexadCluster, clusterS3, []string{minioSix, weed}, 0.25},
	}
}

// best is the highest rate among a contest's peers.
func (r *results) best(c contest, line row) (best float64) {
	for _, peer := range c.peers {
		best = max(best, r.median(peer, line.String(), "rate"))
	}
	return best
}

func (r *results) print(w io.Writer, machine limits) {
	r.table(w, "MiB/s or requests/s: median ± half the range", r.systems, func(line row, system string) string {
		return spread(r.figures[figure{system, line.String(), "rate"}])
	})
	peaks := []string{"peak memory, MiB"}
	for _, system := range r.systems {
		peaks = append(peaks, spread(r.figures[figure{system, "peak", own}]))
	}
	cells(w, peaks...)

	for i, c := range contests() {
		if slices.Contains(r.systems, c.hexad) {
			r.printContest(w, i, c, machine)
		}
	}
	r.table(w, "p99, ms", r.systems, func(line row, system string) string {
		return fmt.Sprintf("%.1f", r.median(system, line.String(), "p99"))
	})
	if slices.Contains(r.systems, hexadCluster) {
		columns := []string{own, "elasticsearch", "rabbitmq"}
		r.table(w, "cores used by the cluster", columns, func(line row, who string) string {
			return fmt.Sprintf("%.2f", r.median(hexadCluster, line.String(), who))
		})
		peaks = peaks[:1]
		for _, who := range columns {
			peaks = append(peaks, fmt.Sprintf("%.0f", r.median(hexadCluster, "peak", who)))
		}
		cells(w, peaks...)
	}
	fmt.Fprintln(w)
}

func (r *results) printContest(w io.Writer, i int, c contest, machine limits) {
	r.table(w, c.title, []string{"ratio", "aim", "share of limit", "S3 over native"}, func(line row, column string) string {
		rate, best := r.median(c.hexad, line.String(), "rate"), r.best(c, line)
		limit, name := machine.bound(line)
		s3 := r.median(c.s3, line.String(), "rate")
		switch {
		case column == "ratio" && best > 0:
			return verdict(rate/best, rate/best >= line.aims()[i])
		case column == "aim":
			return fmt.Sprint(line.aims()[i])
		case column == "share of limit" && limit > 0:
			return fmt.Sprintf("%.0f%% of %s", 100*rate/limit, name)
		case column == "S3 over native" && s3 > 0:
			return fmt.Sprintf("%.2f", s3/rate)
		}
		return ""
	})
	var peaks []float64
	for _, peer := range c.peers {
		if peak := r.median(peer, "peak", own); peak > 0 {
			peaks = append(peaks, peak)
		}
	}
	if len(peaks) > 0 {
		share := r.median(c.hexad, "peak", own) / slices.Min(peaks)
		cells(w, "peak memory", verdict(share, share <= c.memoryAim), fmt.Sprint(c.memoryAim), "", "")
	}
}

func (r *results) table(w io.Writer, title string, columns []string, cell func(row, string) string) {
	fmt.Fprintln(w)
	cells(w, append([]string{title}, columns...)...)
	fmt.Fprintln(w, "|---|"+strings.Repeat("--:|", len(columns)))
	for _, line := range r.rows {
		texts := []string{line.String()}
		for _, column := range columns {
			texts = append(texts, cell(line, column))
		}
		cells(w, texts...)
	}
}

func cells(w io.Writer, texts ...string) { fmt.Fprintln(w, "| "+strings.Join(texts, " | ")+" |") }

func spread(values []float64) string {
	middle := median(values)
	if middle == 0 {
		return ""
	}
	return fmt.Sprintf("%.0f ±%.0f%%", middle, 50*(slices.Max(values)-slices.Min(values))/middle)
}

func verdict(ratio float64, met bool) string {
	if met {
		return fmt.Sprintf("%.2f", ratio)
	}
	return fmt.Sprintf("**%.2f, missed**", ratio)
}
