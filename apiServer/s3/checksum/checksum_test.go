package checksum

import (
	"crypto/sha256"
	"encoding/hex"
	"math/rand/v2"
	"testing"
)

func sum(a Algorithm, data []byte) []byte {
	h := a.New()
	h.Write(data)
	return h.Sum(nil)
}

func TestCheckValues(t *testing.T) {
	for algorithm, want := range map[Algorithm]string{
		CRC32: "cbf43926", CRC32C: "e3069283", CRC64NVME: "ae8b14860a799888",
		SHA1:   "f7c3bc1d808e04732adf679965ccc34ca7ae3441",
		SHA256: "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225",
	} {
		if got := hex.EncodeToString(sum(algorithm, []byte("123456789"))); got != want {
			t.Errorf("%s gives %s, not %s", algorithm, got, want)
		}
	}
}

func TestJoinedCRCsAreThoseOfTheWhole(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	random, data := rand.New(source), make([]byte, 70_000)
	_, _ = source.Read(data)
	for _, algorithm := range []Algorithm{CRC32, CRC32C, CRC64NVME} {
		for range 30 {
			var pieces []Piece
			for rest := data; len(rest) > 0; {
				size := min(random.IntN(3)*random.IntN(20_000), len(rest))
				pieces, rest = append(pieces, Piece{Encode(sum(algorithm, rest[:size])), int64(size)}), rest[size:]
			}
			if got, err := algorithm.Join(FullObject, pieces); err != nil || got != Encode(sum(algorithm, data)) {
				t.Fatalf("%s of %v gives %s, %v", algorithm, pieces, got, err)
			}
		}
	}
}

func TestComposite(t *testing.T) {
	a, b := sha256.Sum256([]byte("a")), sha256.Sum256([]byte("b"))
	want := sha256.Sum256(append(a[:], b[:]...))
	if got, err := SHA256.Join(Composite, []Piece{{Encode(a[:]), 1}, {Encode(b[:]), 1}}); err != nil || got != Encode(want[:])+"-2" {
		t.Errorf("got %s, %v", got, err)
	}
	if got, err := SHA256.Join(Composite, []Piece{{Encode(a[:]), 1}, {"", 1}}); err == nil {
		t.Errorf("a piece without a checksum gave %s", got)
	}
	if SHA1.Supports(FullObject) || CRC64NVME.Supports(Composite) || !CRC32C.Supports(FullObject) || !CRC32C.Supports(Composite) {
		t.Error("the types are not Amazon's")
	}
}
