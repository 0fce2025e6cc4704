package erasure

import (
	"crypto/sha256"
	"testing"
	"time"

	"hexad/lib/shard"
)

// BenchmarkProbeShare reports what compression costs on random data: the probe's
// time as a percentage of hashing and encoding, which are only part of a PUT.
func BenchmarkProbeShare(b *testing.B) {
	codec, data := newCodec(b), noise(1, 32*shard.StripeSize)
	var probing, rest time.Duration
	for b.Loop() {
		start := time.Now()
		for at := 0; at < len(data); at += shard.StripeSize {
			if mightCompress(data[at:][:shard.StripeSize]) {
				b.Fatal("noise would be compressed")
			}
		}
		probed := time.Now()
		sha256.Sum256(data)
		run, err := codec.Encode(&State{}, data)
		if err != nil {
			b.Fatal(err)
		}
		run.Release()
		probing, rest = probing+probed.Sub(start), rest+time.Since(probed)
	}
	b.ReportMetric(100*float64(probing)/float64(rest-probing), "%extra")
}
