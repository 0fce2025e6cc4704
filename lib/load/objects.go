package load

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"io"
	mathrand "math/rand/v2"

	"hexad/lib/content"
)

const (
	pieceSize = 64 << 10
	poolSize  = 256 << 10
)

// ErrWrongBytes reports a read that did not return what was written.
var ErrWrongBytes = errors.New("the bytes read are not those written")

// objects is an endless series of distinct, incompressible objects, cheap enough
// to make that the generator is not what gets measured. Each piece of an object is
// the XOR of two random pools at offsets that depend on its place.
type objects struct {
	size int64
	a, b []byte
}

func newObjects(size int64) *objects {
	pool := make([]byte, 2*(poolSize+pieceSize))
	rand.Read(pool)
	return &objects{size: size, a: pool[:len(pool)/2], b: pool[len(pool)/2:]}
}

// fill writes the bytes of an object from offset, a multiple of pieceSize.
func (o *objects) fill(p []byte, object int, offset int64) {
	for ; len(p) > 0; offset += pieceSize {
		var random mathrand.PCG
		random.Seed(uint64(object), uint64(offset))
		x := random.Uint64()
		n := min(len(p), pieceSize)
		subtle.XORBytes(p, o.a[x%poolSize:][:n], o.b[x>>32%poolSize:][:n])
		if offset == 0 {
			// The offsets may coincide for two objects; their first bytes cannot.
			stamp := binary.LittleEndian.Uint64(o.a) + uint64(object)*0x9e3779b97f4a7c15
			copy(p, binary.LittleEndian.AppendUint64(make([]byte, 0, 8), stamp))
		}
		p = p[n:]
	}
}

// each calls use with an object's bytes, a buffer at a time.
func (o *objects) each(object int, buffer []byte, use func([]byte) error) error {
	for offset := int64(0); offset < o.size; offset += int64(len(buffer)) {
		p := buffer[:min(int64(len(buffer)), o.size-offset)]
		o.fill(p, object, offset)
		if err := use(p); err != nil {
			return err
		}
	}
	return nil
}

func (o *objects) digest(object int, buffer []byte) content.Hash {
	sum := sha256.New()
	_ = o.each(object, buffer, func(p []byte) error { // a hash takes anything
		sum.Write(p)
		return nil
	})
	return content.Hash(sum.Sum(nil))
}

// verify reads a whole object and compares every byte.
func (o *objects) verify(object int, body io.Reader, want, got []byte) error {
	err := o.each(object, want, func(p []byte) error {
		if _, err := io.ReadFull(body, got[:len(p)]); err != nil {
			return err
		}
		if !bytes.Equal(p, got[:len(p)]) {
			return ErrWrongBytes
		}
		return nil
	})
	if err != nil {
		return err
	}
	if n, _ := io.ReadFull(body, got[:1]); n > 0 {
		return ErrWrongBytes
	}
	return nil
}
