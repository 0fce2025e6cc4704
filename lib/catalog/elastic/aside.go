package elastic

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"hexad/internal/slot"
	"hexad/lib/catalog"
)

// remover takes an index that is behind out of use.
type remover struct{ c *Catalog }

func (r remover) asideName() string { return r.c.name + "-aside" }

// SetAside implements slot.Catalog. The next ClusterID creates the new index, as it does
// when one is lost. An index that holds no name or record is not kept, so a call that
// follows an interrupted one leaves what that kept.
func (r remover) SetAside(ctx context.Context, keep slot.Keeping) (where string, err error) {
	var found description
	err = persist(ctx, func(ctx context.Context) (err error) {
		found, err = r.c.describe(ctx)
		return err
	})
	switch {
	case refusedWith(err, indexMissing):
		return "", nil
	case err != nil:
		return "", err
	}
	meta := found.Mappings.Meta
	if err := meta.check(r.c.name); err != nil {
		return "", err
	}
	if keep != slot.Discard {
		if where, err = r.keep(ctx); err != nil && keep == slot.MustKeep {
			return "", fmt.Errorf("the index %s may have changes that are nowhere else, and could not be kept as %s; try again, or delete it yourself: %w", r.c.name, r.asideName(), err)
		} else if err != nil {
			r.c.config.Log.Warn("the catalog's index could not be kept", "index", r.c.name, "error", err)
		}
	}
	err = persist(ctx, func(ctx context.Context) error {
		return r.deleteIf(ctx, r.c.name, func(now indexMeta) bool { return now.Alias == meta.Alias })
	})
	if err != nil {
		return "", fmt.Errorf("deleting the index %s: %w", r.c.name, err)
	}
	return where, nil
}

// keep clones the index. The clone has no aliases and takes no writes.
func (r remover) keep(ctx context.Context) (where string, err error) {
	var inUse bool
	err = persist(ctx, func(ctx context.Context) (err error) {
		inUse, err = r.block(ctx)
		return err
	})
	if err != nil || !inUse {
		return "", err
	}
	if err := persist(ctx, r.clone); err != nil {
		return "", err
	}
	return r.asideName(), nil
}

// block stops writes, as a clone requires, and reports whether the index holds a name or a record.
// It fails if a shard has no primary, and so before an earlier clone is given up for one that cannot be made.
func (r remover) block(ctx context.Context) (inUse bool, err error) {
	client, path := r.c.client, "/"+r.c.name
	ix := newIndex(client, "")
	ix.alias = r.c.name // this release may not have given it an alias yet
	if _, err := ix.survey(ctx); err != nil {
		return false, err
	}
	if err := client.order(ctx, request{method: http.MethodPut, path: path + "/_block/write"}); err != nil {
		return false, err
	}
	if err := client.do(ctx, request{method: http.MethodPost, path: path + "/_refresh"}, &struct{}{}); err != nil {
		return false, err
	}
	own := anyOf("kind", kindCluster, kindCounter, kindBarrier, kindRecord+string(catalog.KindUpkeep)) // what servers write unasked
	body, err := json.Marshal(object{"query": query{}.andNot(own).clause()})
	if err != nil {
		return false, failedForGood(err)
	}
	var answer struct {
		Count  int
		Shards shardCounts `json:"_shards"`
	}
	err = client.do(ctx, request{method: http.MethodPost, path: path + "/_count?terminate_after=1", body: body}, &answer)
	return answer.Count > 0 || answer.Shards.Failed > 0, err
}

// clone returns once every primary of the clone has its data.
func (r remover) clone(ctx context.Context) error {
	deleteClone := func() error {
		return r.deleteIf(ctx, r.asideName(), func(meta indexMeta) bool { return meta.check(r.c.name) == nil })
	}
	if err := deleteClone(); err != nil {
		return err
	}
	var answer struct {
		Started bool `json:"shards_acknowledged"`
	}
	err := r.c.client.do(ctx, request{
		method: http.MethodPut, path: "/" + r.c.name + "/_clone/" + r.asideName() + "?wait_for_active_shards=1&timeout=40s",
		body: []byte(`{"settings":{"index.number_of_replicas":0,"index.auto_expand_replicas":"0-1"}}`),
	}, &answer)
	if err == nil && !answer.Started {
		err = failedForGood(errors.New("the clone's shards did not start in time"))
	}
	if err != nil {
		return errors.Join(err, deleteClone()) // without its source it might never start
	}
	return nil
}

// deleteIf deletes an index, if there is one and it is the one meant.
func (r remover) deleteIf(ctx context.Context, name string, meant func(indexMeta) bool) error {
	found, err := r.c.client.describe(ctx, name)
	if err == nil && meant(found.Mappings.Meta) {
		err = r.c.client.order(ctx, request{method: http.MethodDelete, path: "/" + name})
	}
	if refusedWith(err, indexMissing) {
		return nil
	}
	return err
}
