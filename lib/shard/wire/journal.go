package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"hexad/internal/tails"
	"hexad/lib/shard"
)

// Refusal is one of the errors of package tails, for which Causes has no room. Zero is none.
type Refusal uint8

// The refusals.
const (
	TailClosed Refusal = iota + 1
	BelowFloor
)

// RefusalOf classifies an error.
func RefusalOf(err error) Refusal {
	switch {
	case errors.Is(err, tails.ErrClosed):
		return TailClosed
	case errors.Is(err, tails.ErrBelowFloor):
		return BelowFloor
	}
	return 0
}

// Code is the form used in problem bodies.
func (r Refusal) Code() string {
	return map[Refusal]string{TailClosed: "tail-closed", BelowFloor: "below-floor"}[r]
}

// ParseRefusal reads what Code writes.
func ParseRefusal(code string) Refusal {
	for _, r := range []Refusal{TailClosed, BelowFloor} {
		if slices.Contains(strings.Fields(code), r.Code()) {
			return r
		}
	}
	return 0
}

// TailHeadSize is the length of an AppendTail frame's body, less its cluster id and data.
const TailHeadSize = 5*8 + 2

// AppendTailHead appends what comes before the data in an AppendTail frame, which must
// fit in MaxFramePut.
func AppendTailHead(to []byte, clusterID string, a tails.Append) []byte {
	for _, n := range [...]uint64{a.ID.Stream, uint64(a.ID.Epoch), uint64(a.ID.Index), uint64(a.Offset), uint64(a.Oldest)} {
		to = binary.BigEndian.AppendUint64(to, n)
	}
	return append(binary.BigEndian.AppendUint16(to, uint16(len(clusterID))), clusterID...)
}

// ParseTailAppend reads the body of an AppendTail frame. The data is part of it.
func ParseTailAppend(body []byte) (clusterID string, a tails.Append, err error) {
	end := TailHeadSize
	if len(body) >= end {
		end += int(binary.BigEndian.Uint16(body[end-2:]))
	}
	if len(body) < end {
		return "", a, fmt.Errorf("%w: %d bytes are too few for an append to a tail", shard.ErrInvalid, len(body))
	}
	number := func(i int) int64 { return int64(binary.BigEndian.Uint64(body[8*i:])) }
	id := tails.ID{Stream: uint64(number(0)), Epoch: tails.Epoch(number(1)), Index: number(2)}
	return string(body[TailHeadSize:end]), tails.Append{ID: id, Offset: number(3), Oldest: tails.Epoch(number(4)), Data: body[end:]}, nil
}

// JournalPage answers CallListJournal, with at most MaxItems segments. Only the first
// page has the ledger and the tails.
type JournalPage struct {
	tails.Listing
	More bool `json:"more,omitempty"`
}
