package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/google/uuid"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/shard/shardtest"
	"hexad/lib/vfs"
)

var update = flag.Bool("update", false, "write testdata/root-v1, which must not change once released")

const goldenRoot = "testdata/root-v1"

// patterned returns the blocks of a shard whose stripes compress to a few bytes.
// It depends on nothing that a release of Go could change.
func patterned(name string, stripes int64) (shard.Info, []byte) {
	info := shard.Info{ID: shard.ID{Hash: content.Sum([]byte(name)), Edition: 0x0102030405060708, Number: 4}, Size: stripes*shard.StripeSize - 1}
	var blocks []byte
	for stripe := range stripes {
		length := int(stripe%13) + 1
		block := shard.Block(bytes.Repeat([]byte{byte(stripe)}, shard.BlockSize(length)))
		block.Seal(info.Number, stripe, length, true)
		blocks = append(blocks, block...)
	}
	return info, blocks
}

func encode(t testing.TB, info shard.Info, blocks []byte) []byte {
	t.Helper()
	var end cursor
	table, err := end.stepAll(info.Number, blocks, nil)
	if err != nil {
		t.Fatal(err)
	}
	return footer{info, end}.appendTo(append(bytes.Clone(blocks), table...))
}

// writeGolden leaves a needle, a file and a resumable temp in a root.
func writeGolden(t *testing.T, root string) {
	r, ctx := newRig(t, func(c *Config) { c.FS, c.Roots = nil, []string{root} }), t.Context()
	info, blocks := patterned("needle", 2)
	r.must(r.Put(ctx, info, blocks))
	info, blocks = patterned("file", 70)
	temp := r.create(shard.TempSpec{Number: info.Number})
	r.must(r.Append(ctx, temp, shard.Position{}, blocks, false))
	r.must(r.Commit(ctx, temp, shard.Position{Stripe: 70, Offset: int64(len(blocks))}, info))
	info, blocks = patterned("temp", 600)
	r.must(r.Append(ctx, r.create(shard.TempSpec{Hash: info.Hash, Number: info.Number, Resumable: true}), shard.Position{Epoch: 5}, blocks, true))
	r.must(r.SetDraining(ctx, true))
	r.must(errors.Join(r.Close(), os.Remove(filepath.Join(root, lockFile))))
}

func TestGoldenRootIsWritten(t *testing.T) {
	if *update {
		if err := os.RemoveAll(goldenRoot); err != nil {
			t.Fatal(err)
		}
		writeGolden(t, goldenRoot)
	}
	root := t.TempDir()
	writeGolden(t, root)
	read := func(root, pattern string) []byte {
		names, _ := filepath.Glob(filepath.Join(root, pattern))
		if len(names) != 1 {
			t.Fatalf("%s in %s is %v", pattern, root, names)
		}
		data, err := os.ReadFile(names[0])
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	hash := content.Sum([]byte("file")).Hex()
	for _, pattern := range []string{"objects/" + hash[:2] + "/" + hash[:14] + ".0", "temp/*.resume", "temp/*[0-9a-f][0-9a-f]"} {
		if !bytes.Equal(read(root, pattern), read(goldenRoot, pattern)) {
			t.Errorf("the format of %s has changed", pattern)
		}
	}
}

func TestGoldenRootIsRead(t *testing.T) {
	root, ctx := t.TempDir(), t.Context()
	if err := os.CopyFS(root, os.DirFS(goldenRoot)); err != nil {
		t.Fatal(err)
	}
	r := newRig(t, func(c *Config) { c.FS, c.Roots = nil, []string{root} })
	temps, err := r.Temps(ctx)
	info, blocks := patterned("temp", 600)
	end := shard.Position{Epoch: 5, Stripe: 600, Offset: int64(len(blocks))}
	if r.must(err); len(temps) != 1 || temps[0].End != end || !r.status().Draining || r.status().Losses != 0 {
		t.Fatalf("the temps are %+v, and the status %+v", temps, r.status())
	}
	r.must(r.Commit(ctx, temps[0].ID, end, info))
	for name, stripes := range map[string]int64{"needle": 2, "file": 70, "temp": 600} {
		info, blocks := patterned(name, stripes)
		r.must(r.Verify(ctx, info.ID))
		stream, err := r.Read(ctx, info.ID, 0, stripes)
		r.must(err)
		var got bytes.Buffer
		_, err = got.ReadFrom(stream)
		if r.must(errors.Join(err, stream.Close())); !bytes.Equal(got.Bytes(), blocks) {
			t.Errorf("the %s reads wrongly", name)
		}
	}
}

// reseal gives a footer or a state, which end alike, a right CRC.
func reseal(b []byte) { binary.BigEndian.PutUint32(b[len(b)-4:], checksum(0, b[:len(b)-4])) }

func TestNewerFormatsAreLeftAlone(t *testing.T) {
	r, s := newRig(t), shardtest.New(1, 0, large)
	r.write(s)
	temp := r.create(s.Spec(true))
	path := r.pathOf(s)
	r.rewrite(path, func(b []byte) []byte { b[len(b)-9]++; reseal(b[len(b)-footerSize:]); return b })
	r.rewrite("/a/temp/"+temp.String()+resumeSuffix, func(b []byte) []byte { b[stateSize-9]++; reseal(b[:stateSize]); return b })
	r.crash(r.memory.Kill)
	r.wantError("Verify", r.Verify(t.Context(), s.ID), errVersion)
	r.wantError("Append", s.Send(t.Context(), r, temp, 1, 0, 1, false), errVersion)
	if _, err := r.memory.Stat(path); err != nil || r.status().Losses != 0 {
		t.Errorf("the shard was set aside: %v", err)
	}
}

func TestStrangersFilesAreLeftAlone(t *testing.T) {
	r, s := newRig(t), shardtest.New(1, 0, large)
	r.write(s)
	names := []string{"/a/objects/notes", r.pathOf(s) + ".bak", r.pathOf(s) + "0", "/a/volumes/7.dat", "/a/garbage/kept", "/a/temp/" + uuid.NewString()[1:]}
	for _, name := range names {
		r.must(vfs.WriteFile(r.memory, name, []byte("mine")))
	}
	r.crash(r.memory.Kill)
	r.must(r.Tidy(t.Context()))
	for _, name := range names {
		r.readFile(name)
	}
	if r.holds(s); r.status().Shards != 1 || r.status().Losses != 0 {
		t.Errorf("the status is %+v", r.status())
	}
}

func check(stored []byte) (parsed, error) {
	p, err := parse(bytes.NewReader(stored), int64(len(stored)))
	if err == nil {
		err = p.verify(func() error { return nil })
	}
	return p, err
}

func TestEveryByteIsChecked(t *testing.T) {
	info, blocks := patterned("file", 70)
	stored := encode(t, info, blocks)
	if _, err := check(stored); err != nil {
		t.Fatal(err)
	}
	for i := range stored {
		stored[i] ^= 4
		_, flipErr := check(stored)
		stored[i] ^= 4
		if _, cutErr := check(stored[:i]); !errors.Is(flipErr, shard.ErrDamaged) || !errors.Is(cutErr, shard.ErrDamaged) {
			t.Fatalf("at byte %d, a flip gives %v and a cut %v", i, flipErr, cutErr)
		}
	}
}

func FuzzShard(f *testing.F) {
	for _, stripes := range []int64{1, 32, 33, 70} {
		info, blocks := patterned("seed", stripes)
		f.Add(encode(f, info, blocks), uint16(stripes/2), uint16(stripes/3))
	}
	f.Add(encode(f, shardtest.New(1, 0, 0).Info, nil), uint16(0), uint16(0))
	f.Fuzz(func(t *testing.T, stored []byte, a, b uint16) {
		if stored = bytes.Clone(stored); len(stored) >= footerSize {
			reseal(stored[len(stored)-footerSize:]) // or the fuzzer never gets past it
		}
		p, err := check(stored)
		if err != nil && !errors.Is(err, shard.ErrDamaged) && !errors.Is(err, errVersion) {
			t.Fatalf("an error that is not damage: %v", err)
		}
		first := int64(a) % (p.end.stripe + 1)
		count := int64(b) % (p.end.stripe - first + 1)
		from, to, rangeErr := p.extent(first, count)
		switch {
		case rangeErr != nil && (err == nil || !errors.Is(rangeErr, shard.ErrDamaged)):
			t.Fatalf("finding a range: %v", rangeErr)
		case rangeErr == nil && (from < 0 || to < from || to > p.end.offset):
			t.Fatalf("the range %d to %d is outside the blocks", from, to)
		case err == nil:
			at := cursor{stripe: first}
			if _, err := at.stepAll(p.Number, stored[from:to], nil); to-from <= shard.MaxRunSize && (err != nil || at.stripe != first+count) {
				t.Fatalf("%d stripes from %d end at %d: %v", count, first, at.stripe, err)
			}
		}
	})
}
