package journal

import (
	"errors"
	"testing"

	"hexad/internal/tails"
)

func TestTrimmedEntriesAreNoGap(t *testing.T) {
	// Each piece has ten entries of one epoch.
	pieces := func(epochs ...tails.Epoch) (all []Piece) {
		for _, epoch := range epochs {
			last := int64(epoch) * 10
			span := tails.Span{Keeps: last - 10, First: last - 9, Last: last, Oldest: epoch, Newest: epoch}
			all = append(all, Piece{ID: tails.ID{Stream: 1, Epoch: epoch}, Span: span})
		}
		return all
	}
	for name, c := range map[string]struct {
		all     []Piece
		trimmed tails.Epoch
		want    error
	}{
		"the first are trimmed":                  {pieces(3, 4), 3, nil},
		"a disk that was away has a trimmed one": {pieces(1, 3, 4), 3, nil},
		"the first are lost":                     {pieces(3, 4), 0, ErrGap},
		"one is lost after those":                {pieces(1, 3, 5), 3, ErrGap},
	} {
		v := View{Ledger: tails.Ledger{Trimmed: c.trimmed}, all: c.all}
		if err := v.gaps(c.trimmed); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}
