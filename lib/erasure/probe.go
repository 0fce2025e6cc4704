package erasure

const (
	probeSpans    = 16
	probeSpanSize = 32
	probeSize     = probeSpans * probeSpanSize
)

// mightCompress guesses, from 512 bytes spread over a stripe, whether zstd is
// worth running. It counts pairs of equal bytes: random data has one in 256, and
// text, code and tables have many times more.
func mightCompress(stripe []byte) bool {
	if len(stripe) < probeSize {
		return len(stripe) >= 128 // less cannot pay for a frame's header
	}
	var seen [256]uint16
	pairs := 0
	step := (len(stripe) - probeSpanSize) / (probeSpans - 1)
	for span := range probeSpans {
		for _, b := range stripe[span*step:][:probeSpanSize] {
			pairs += int(seen[b])
			seen[b]++
		}
	}
	// Chance gives 511 pairs, give or take 23.
	const chance = probeSize * (probeSize - 1) / 2 / 256
	return pairs > chance*5/4
}
