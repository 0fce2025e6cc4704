package erasure

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"hexad/lib/shard"
)

func newCodec(t testing.TB) *Codec {
	t.Helper()
	codec, err := New()
	if err != nil {
		t.Fatal(err)
	}
	return codec
}

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // never fails
	return data
}

func text(size int) []byte {
	var data []byte
	for i := 0; len(data) < size; i++ {
		data = fmt.Appendf(data, "line %d of some text\n", i)
	}
	return data[:size]
}

func encodeStripe(t testing.TB, codec *Codec, state *State, data []byte) Stripe {
	t.Helper()
	run, err := codec.Encode(state, data)
	if err != nil {
		t.Fatal(err)
	}
	var stripe Stripe
	for i, b := range run {
		stripe[i] = b.B
	}
	return stripe
}

func TestAnyFourBlocksGiveBackTheStripeAndTheOtherTwo(t *testing.T) {
	codec := newCodec(t)
	for _, size := range []int{1, 2, 3, 4, 5, 127, 128, 511, 512, 4097, 31999, 32000} {
		for _, data := range [][]byte{noise(1, size), text(size), make([]byte, size)} {
			whole := encodeStripe(t, codec, &State{Stripe: 7}, data)
			for a := range shard.Count {
				for b := range a {
					stripe := whole
					stripe[a], stripe[b] = nil, nil
					plain := make([]byte, size, size+DecodeSlack)
					if err := codec.Decode(plain, &stripe); err != nil || !bytes.Equal(plain, data) {
						t.Fatalf("size %d without %d and %d: wrong bytes, error %v", size, a, b, err)
					}
					err := codec.Rebuild(&stripe, 7, make([]byte, RebuildSpace))
					if err != nil || !bytes.Equal(stripe[a], whole[a]) || !bytes.Equal(stripe[b], whole[b]) {
						t.Fatalf("size %d: rebuilt blocks %d and %d differ, error %v", size, a, b, err)
					}
				}
			}
		}
	}
}

func TestBlocksThatDoNotMakeTheStripeAreRefused(t *testing.T) {
	codec := newCodec(t)
	good := encodeStripe(t, codec, &State{}, text(1000))
	few, mixed := good, good
	few[0], few[1], few[2] = nil, nil, nil
	mixed[0] = encodeStripe(t, codec, &State{}, noise(1, 1000))[0]
	for name, c := range map[string]struct {
		stripe Stripe
		size   int
	}{"few": {few, 1000}, "mixed": {mixed, 1000}, "longer": {good, 500}, "shorter": {good, 1001}} {
		if err := codec.Decode(make([]byte, c.size, c.size+DecodeSlack), &c.stripe); !errors.Is(err, ErrInconsistent) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestBlockIsTiedToItsPlace(t *testing.T) {
	block := encodeStripe(t, newCodec(t), &State{Stripe: 3}, noise(1, 40))[2]
	if block.Check(2, 3) != nil || block.Check(1, 3) == nil || block.Check(2, 4) == nil {
		t.Fatal("a block must pass its check at its own place, and only there")
	}
	for bit := range 8 * len(block) {
		block[bit/8] ^= 1 << (bit % 8)
		if block.Check(2, 3) == nil {
			t.Fatalf("flipping bit %d went unnoticed", bit)
		}
		block[bit/8] ^= 1 << (bit % 8)
	}
}

func TestProbe(t *testing.T) {
	for seed := range 256 {
		if mightCompress(noise(byte(seed), shard.StripeSize)) {
			t.Errorf("noise %d would be sent to zstd", seed)
		}
	}
	halfZero := append(noise(1, 16000), make([]byte, 16000)...)
	for _, data := range [][]byte{text(32000), text(200), halfZero, []byte(hex.EncodeToString(noise(1, 16000)))} {
		if !mightCompress(data) {
			t.Errorf("%.20q would not be compressed", data)
		}
	}
}

// The golden file has a raw stripe and a compressed one, a block to a line. Both
// must decode for ever; only the raw one must also be what is written today.
func TestGoldenBlocks(t *testing.T) {
	golden, err := os.ReadFile("testdata/blocks-1.hex")
	if err != nil {
		t.Fatal(err)
	}
	codec, lines := newCodec(t), strings.Fields(string(golden))
	for i, data := range [][]byte{[]byte("this is object test3"), text(2000)} {
		var stripe Stripe
		for number := range stripe {
			if stripe[number], err = hex.DecodeString(lines[i*shard.Count+number]); err != nil || stripe[number].Check(number, 0) != nil {
				t.Fatalf("stripe %d: block %d is not accepted", i, number)
			}
		}
		if i == 0 {
			var state State
			written := encodeStripe(t, codec, &state, data)
			if fmt.Sprint(written) != fmt.Sprint(stripe) || state.Edition.String() != lines[len(lines)-1] {
				t.Fatalf("the format has changed: blocks %x, edition %s", written, state.Edition)
			}
		}
		stripe[0], stripe[3] = nil, nil
		plain := make([]byte, len(data), len(data)+DecodeSlack)
		if err := codec.Decode(plain, &stripe); err != nil || !bytes.Equal(plain, data) || stripe.Compressed() != (i == 1) {
			t.Fatalf("stripe %d: got %q, error %v", i, plain, err)
		}
	}
}
