package backup

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"hexad/internal/formats"
	"hexad/lib/catalog"
	"hexad/lib/catalog/catalogtest"
	"hexad/lib/object/objecttest"
)

func TestTheLevelAndUnknownFieldsOutlastTheCatalog(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	rig, k := stocked(t)
	fromBefore, _ := export(t, k)
	for _, server := range rig.Servers {
		check(t, server.Disk().RaiseLevel(ctx, k.cluster.ID(), formats.Tagged))
	}
	check(t, catalog.RaiseLevel(ctx, rig.Catalog, formats.Tagged))
	grown := catalogtest.Marker("grown")
	grown.Unknown = []catalog.Field{{Tag: 40, Value: "later"}}
	grown = catalogtest.Commit(t, rig.Catalog, grown)
	const rules = `{"lifecycle":[{"note?":1}],"note?":2}`
	must(rig.Catalog.PutRecord(ctx, catalog.Record{Kind: catalog.KindCollection, Key: "grown", Body: []byte(rules)}))(t)
	file, summary := export(t, k)
	if stored := must(k.Save(ctx))(t).Summary; stored.Level != formats.Tagged || summary.Level != formats.First || stored.Digest != summary.Digest {
		t.Errorf("stored %+v, and wrote the file %+v", stored, summary)
	}

	for what, c := range map[string]struct {
		request Request
		grown   bool
	}{
		"the stored backup": {Request{}, true}, "a file": {Request{Stream: bytes.NewReader(file)}, true},
		"a file from before the rise": {Request{Stream: bytes.NewReader(fromBefore)}, false}, "nothing": {Request{WithoutBackup: true}, false},
	} {
		next := lose(t, rig)
		must(next.Restore(ctx, c.request, ignore))(t)
		if level := next.cluster.Level(); level != formats.Tagged {
			t.Errorf("after restoring %s the level is %d", what, level)
		}
		if !c.grown {
			continue
		}
		version, record := must(next.catalog.Latest(ctx, "grown"))(t), must(next.catalog.GetRecord(ctx, catalog.KindCollection, "grown"))(t)
		if !reflect.DeepEqual(version, grown) || string(record.Body) != rules {
			t.Errorf("%s gave back %+v and %s", what, version, record.Body)
		}
	}
}

func TestAnotherClustersBackupDoesNotRaiseTheLevel(t *testing.T) {
	t.Parallel()
	versions, records := sample()
	k := newKeeper(objecttest.New(t, objecttest.Options{}).Store)
	_, err := k.Restore(t.Context(), Request{Stream: bytes.NewReader(encodeAt(t, formats.Tagged, versions, records)), Force: true}, ignore)
	if !errors.Is(err, ErrRefused) || k.cluster.Level() != formats.First {
		t.Errorf("got %v, at level %d", err, k.cluster.Level())
	}
}
