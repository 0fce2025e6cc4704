package disk

// The record of a segment is journal/<id>.segment. docs/formats.md lists its fields.

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"hexad/internal/tails"
	"hexad/lib/content"
	"hexad/lib/shard"
)

const (
	segmentMagic   = "HXSG"
	segmentVersion = 1
	segmentSize    = 4 + 1 + 3*8 + 5*8 + 8 + 4 + 32 + 8 + 8 + 4
)

var errDamagedSegment = errors.New("the record of a segment is damaged")

// segmentFields is what lies between a record's version and its checksum.
type segmentFields struct {
	ID                 tails.ID
	Keeps, First, Last int64
	Oldest, Newest     tails.Epoch
	Seconds            int64
	Nanoseconds        int32
	Hash               content.Hash
	Edition            content.Edition
	Size               int64
}

func checkTailID(id tails.ID) error {
	if id.Epoch < 0 || id.Index < 0 {
		return fmt.Errorf("%w: the id of a tail has no negative part: %s", shard.ErrInvalid, id)
	}
	return nil
}

func checkSegment(s *tails.Segment) error {
	if year := s.Until.UTC().Year(); year < 0 || year > 9999 || min(s.Keeps, s.First, s.Last, s.Size) < 0 || min(s.Oldest, s.Newest) < 0 {
		return fmt.Errorf("%w: segment %s has a negative number, or a time outside the years 0 to 9999", shard.ErrInvalid, s.ID)
	}
	return checkTailID(s.ID)
}

func encodeSegment(s *tails.Segment) ([]byte, error) {
	raw, err := binary.Append(append([]byte(segmentMagic), segmentVersion), binary.BigEndian, segmentFields{
		s.ID, s.Keeps, s.First, s.Last, s.Oldest, s.Newest, s.Until.Unix(), int32(s.Until.Nanosecond()), s.Hash, s.Edition, s.Size,
	})
	return binary.BigEndian.AppendUint32(raw, checksum(0, raw)), err
}

func parseSegment(raw []byte) (tails.Segment, error) {
	const head = len(segmentMagic) + 1
	end := len(raw) - 4
	if end < head || string(raw[:len(segmentMagic)]) != segmentMagic || checksum(0, raw[:end]) != binary.BigEndian.Uint32(raw[end:]) {
		return tails.Segment{}, errDamagedSegment
	}
	if version := raw[head-1]; version != segmentVersion {
		return tails.Segment{}, fmt.Errorf("the record of a segment of version %d: %w", version, errVersion)
	}
	var f segmentFields
	if _, err := binary.Decode(raw[head:end], binary.BigEndian, &f); err != nil || len(raw) != segmentSize {
		return tails.Segment{}, errDamagedSegment
	}
	until := time.Unix(f.Seconds, int64(f.Nanoseconds)).UTC()
	return tails.Segment{
		ID: f.ID, Hash: f.Hash, Edition: f.Edition, Size: f.Size,
		Span: tails.Span{Keeps: f.Keeps, First: f.First, Last: f.Last, Oldest: f.Oldest, Newest: f.Newest, Until: until},
	}, nil
}
