package wire

// Small calls share one connection, upgraded from HTTP, on which requests and
// answers are frames. Answers come in any order. Numbers are big-endian.
//
//	0        4      8      9
//	+--------+------+------+------------------+
//	| length | call | kind | body (of length) |
//	+--------+------+------+------------------+
//
//	kind     request's body                 answer's body
//	Ping     none                           none
//	Put      info, blocks                   none
//	Read     id, first (8), count (8)       blocks
//	Locate   hashes (32 each)               infos
//	Offer    info, blocks                   none
//	AppendTail  place, cluster, data        none
//
// An id is hash (32), edition (8) and number (4); an info is an id and size (8).
// An answer has its request's call and kind, or else the kind Failed and a body
// of one byte of Causes and a message, or the kind Refused and one byte of Refusal
// and a message. A place is a tail's stream, epoch and index, the offset and the
// oldest epoch (8 each); a cluster is a length (2) and an id.

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"

	"hexad/lib/buffer"
	"hexad/lib/content"
	"hexad/lib/shard"
)

// Protocol is the Upgrade token. It changes whenever a kind of frame does. A server
// answers a kind that it does not know with shard.ErrInvalid.
const Protocol = "hexad-shards/1"

// Kind says what a frame is.
type Kind uint8

// The kinds of frame.
const (
	Ping Kind = iota
	Put
	Read
	Locate
	Offer
	AppendTail
	Refused Kind = 254
	Failed  Kind = 255
)

// What fits in a frame. Larger calls are HTTP requests, so they delay nobody.
const (
	MaxFramePut     = 64 << 10
	MaxFrameStripes = shard.ShortStripes
	MaxFrameHashes  = 256
	MaxRequestBody  = InfoSize + MaxFramePut
	MaxAnswerBody   = 1 << 20
)

// Sizes of a frame's parts.
const (
	HeaderSize = 9
	HashSize   = len(content.Hash{})
	IDSize     = HashSize + 8 + 4
	InfoSize   = IDSize + 8
	ExtentSize = IDSize + 8 + 8
)

// Frame is one request or answer. Whoever takes it releases Body.
type Frame struct {
	Call uint32
	Kind Kind
	Body *buffer.Buffer
}

// AppendHeader starts a frame whose body has the given length.
func AppendHeader(to []byte, call uint32, kind Kind, length int) []byte {
	to = binary.BigEndian.AppendUint32(to, uint32(length))
	return append(binary.BigEndian.AppendUint32(to, call), byte(kind))
}

// FrameBuffered reports whether ReadFrame would return without waiting.
func FrameBuffered(from *bufio.Reader) bool {
	if from.Buffered() < HeaderSize {
		return false
	}
	header, _ := from.Peek(HeaderSize)
	return uint32(from.Buffered()-HeaderSize) >= binary.BigEndian.Uint32(header)
}

// ReadFrame reads a frame whose body is at most limit bytes.
func ReadFrame(from *bufio.Reader, limit int) (Frame, error) {
	header, err := from.Peek(HeaderSize)
	if err != nil {
		return Frame{}, err
	}
	length := binary.BigEndian.Uint32(header)
	if length > uint32(limit) {
		return Frame{}, fmt.Errorf("a frame of %d bytes is over the limit of %d", length, limit)
	}
	frame := Frame{Call: binary.BigEndian.Uint32(header[4:]), Kind: Kind(header[8]), Body: buffer.Get(int(length))}
	_, _ = from.Discard(HeaderSize)
	if _, err := io.ReadFull(from, frame.Body.B); err != nil {
		frame.Body.Release()
		return Frame{}, err
	}
	return frame, nil
}

func appendID(to []byte, id shard.ID) []byte {
	to = binary.BigEndian.AppendUint64(append(to, id.Hash[:]...), uint64(id.Edition))
	// Clamped, so that an impossible number does not wrap into a possible one.
	return binary.BigEndian.AppendUint32(to, uint32(min(max(id.Number, -1), 1<<30)))
}

func parseID(from []byte) shard.ID {
	return shard.ID{
		Hash:    content.Hash(from[:HashSize]),
		Edition: content.Edition(binary.BigEndian.Uint64(from[HashSize:])),
		Number:  int(int32(binary.BigEndian.Uint32(from[HashSize+8:]))),
	}
}

// AppendInfo appends InfoSize bytes.
func AppendInfo(to []byte, info shard.Info) []byte {
	return binary.BigEndian.AppendUint64(appendID(to, info.ID), uint64(info.Size))
}

// ParseInfo reads the first InfoSize bytes, which must be there.
func ParseInfo(from []byte) shard.Info {
	return shard.Info{ID: parseID(from), Size: int64(binary.BigEndian.Uint64(from[IDSize:]))}
}

// AppendExtent appends ExtentSize bytes.
func AppendExtent(to []byte, id shard.ID, first, count int64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(appendID(to, id), uint64(first)), uint64(count))
}

// ParseExtent reads the first ExtentSize bytes, which must be there.
func ParseExtent(from []byte) (id shard.ID, first, count int64) {
	return parseID(from), int64(binary.BigEndian.Uint64(from[IDSize:])), int64(binary.BigEndian.Uint64(from[IDSize+8:]))
}
