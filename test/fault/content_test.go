package fault

import (
	"bytes"
	"crypto/sha256"
	"math/rand/v2"
	"sync"

	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/test/harness"
)

const (
	// fileSize is the least content whose shards are files, not needles.
	fileSize = shard.MaxRunStripes*shard.StripeSize + 1
	// partSize is S3's least for a part that is not the last.
	partSize = 5 << 20
)

// piece is content that can be made again from two numbers.
type piece struct {
	seed uint64
	size int
}

// bytes of a large piece mostly compress, so that a long run stays small on disk.
func (p piece) bytes() []byte {
	if p.size < fileSize {
		return harness.Random(p.seed, p.size)
	}
	data, random := make([]byte, p.size), harness.Stream(p.seed)
	for at := 0; at < p.size; at += shard.StripeSize {
		_, _ = random.Read(data[at:min(at+2000, p.size)])
	}
	return data
}

func anyPiece(random *rand.Rand) piece {
	size := 16 + random.IntN(4000)
	switch n := random.IntN(100); {
	case n < 3:
		size = fileSize + random.IntN(100_000)
	case n < 13:
		size = shard.StripeSize + random.IntN(100_000)
	}
	return piece{random.Uint64(), size}
}

// item is what a version holds: one piece, or the parts of a multipart upload.
type item struct {
	pieces   []piece
	contents []content.Hash // of each piece
	hash     string         // as /versions has it
	// shared items are written more than once.
	shared bool
}

func (i *item) bytes() []byte {
	var all [][]byte
	for _, p := range i.pieces {
		all = append(all, p.bytes())
	}
	return bytes.Join(all, nil)
}

// library knows everything that any client has tried to write.
type library struct {
	mu     sync.Mutex
	byBody map[content.Hash]*item
	byHash map[string]*item
}

func newLibrary() *library {
	return &library{byBody: map[content.Hash]*item{}, byHash: map[string]*item{}}
}

func (l *library) add(shared bool, pieces ...piece) *item {
	i, body, ofParts := &item{pieces: pieces, shared: shared}, sha256.New(), sha256.New()
	for _, p := range pieces {
		data := p.bytes()
		hash := content.Sum(data)
		i.contents = append(i.contents, hash)
		body.Write(data)
		ofParts.Write(hash[:])
	}
	if i.hash = i.contents[0].String(); len(pieces) > 1 {
		i.hash = catalog.MultipartPrefix + content.Hash(ofParts.Sum(nil)).String()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.byBody[content.Hash(body.Sum(nil))], l.byHash[i.hash] = i, i
	return i
}

// recognise returns nil for bytes that nobody wrote.
func (l *library) recognise(body []byte) *item {
	hash := content.Sum(body)
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.byBody[hash]
}

func (l *library) find(hash string) *item {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.byHash[hash]
}
