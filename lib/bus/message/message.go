// Package message is what API servers and data servers say over the bus.
//
// The first byte of a message is its kind. A changed layout gets a new kind, and
// kinds that are not known are ignored.
//
//	'H'  roll call    nothing more
//	'B'  heartbeat    JSON
//	'L'  locate       query id (16), then hashes (32 each)
//	'A'  answer       query id (16), failed (1), id length (1), server id, then
//	                  for each shard: hash (32), edition (8), size (8), number (1)
package message

import (
	"encoding/binary"
	"encoding/json"
	"time"

	"github.com/google/uuid"

	"hexad/lib/content"
	"hexad/lib/shard"
)

// HeartbeatInterval is how often a data server announces itself.
const HeartbeatInterval = 5 * time.Second

const (
	kindRollCall  = 'H'
	kindHeartbeat = 'B'
	kindLocate    = 'L'
	kindAnswer    = 'A'

	idSize    = len(uuid.UUID{})
	hashSize  = len(content.Hash{})
	shardSize = hashSize + 8 + 8 + 1
)

// RollCall asks every data server for a heartbeat now.
func RollCall() []byte { return []byte{kindRollCall} }

// IsRollCall reports whether body is a roll call.
func IsRollCall(body []byte) bool { return len(body) == 1 && body[0] == kindRollCall }

// Heartbeat is a data server's announcement of itself.
type Heartbeat struct {
	Address  string       `json:"address"`
	Zone     string       `json:"zone,omitempty"`
	Rack     string       `json:"rack,omitempty"`
	Stopping bool         `json:"stopping,omitempty"`
	Status   shard.Status `json:"status"`
}

// Encode writes the heartbeat.
func (h Heartbeat) Encode() ([]byte, error) {
	body, err := json.Marshal(h)
	return append([]byte{kindHeartbeat}, body...), err
}

// ParseHeartbeat reads a heartbeat, if body is one.
func ParseHeartbeat(body []byte) (h Heartbeat, ok bool) {
	ok = len(body) > 0 && body[0] == kindHeartbeat && json.Unmarshal(body[1:], &h) == nil
	return h, ok && h.Address != "" && h.Status.ID != ""
}

// Locate asks every data server which shards of some hashes it has.
type Locate struct {
	Query  uuid.UUID
	Hashes []content.Hash
}

// Encode writes the question.
func (l Locate) Encode() []byte {
	body := make([]byte, 0, 1+idSize+len(l.Hashes)*hashSize)
	body = append(append(body, kindLocate), l.Query[:]...)
	for _, hash := range l.Hashes {
		body = append(body, hash[:]...)
	}
	return body
}

// ParseLocate reads a question, if body is one.
func ParseLocate(body []byte) (Locate, bool) {
	if len(body) < 1+idSize || body[0] != kindLocate || (len(body)-1-idSize)%hashSize != 0 {
		return Locate{}, false
	}
	l := Locate{Query: uuid.UUID(body[1:]), Hashes: make([]content.Hash, 0, len(body)/hashSize)}
	for body = body[1+idSize:]; len(body) > 0; body = body[hashSize:] {
		l.Hashes = append(l.Hashes, content.Hash(body))
	}
	return l, true
}

// Answer is one data server's reply to a Locate.
type Answer struct {
	Query  uuid.UUID
	Server string
	Failed bool // the server could not look, which is not a "no"
	Shards []shard.Info
}

// Encode writes the answer.
func (a Answer) Encode() []byte {
	body := make([]byte, 0, 3+idSize+len(a.Server)+len(a.Shards)*shardSize)
	failed := byte(0)
	if a.Failed {
		failed = 1
	}
	body = append(append(body, kindAnswer), a.Query[:]...)
	body = append(append(body, failed, byte(len(a.Server))), a.Server...)
	for _, info := range a.Shards {
		body = append(body, info.Hash[:]...)
		body = binary.BigEndian.AppendUint64(body, uint64(info.Edition))
		body = binary.BigEndian.AppendUint64(body, uint64(info.Size))
		body = append(body, byte(info.Number))
	}
	return body
}

// ParseAnswer reads an answer, if body is one.
func ParseAnswer(body []byte) (Answer, bool) {
	if len(body) < 3+idSize || body[0] != kindAnswer {
		return Answer{}, false
	}
	a := Answer{Query: uuid.UUID(body[1:]), Failed: body[1+idSize] != 0}
	length, body := int(body[2+idSize]), body[3+idSize:]
	if len(body) < length || (len(body)-length)%shardSize != 0 {
		return Answer{}, false
	}
	a.Server = string(body[:length])
	for body = body[length:]; len(body) > 0; body = body[shardSize:] {
		info := shard.Info{
			ID: shard.ID{
				Hash:    content.Hash(body),
				Edition: content.Edition(binary.BigEndian.Uint64(body[hashSize:])),
				Number:  int(body[shardSize-1]),
			},
			Size: int64(binary.BigEndian.Uint64(body[hashSize+8:])),
		}
		if info.Number >= shard.Count || info.Size < 0 {
			return Answer{}, false
		}
		a.Shards = append(a.Shards, info)
	}
	return a, true
}
