package elastic

// A release checks the index's format only when it attaches, but names an alias in every
// request. So each release uses the alias of the highest level that it knows, whatever
// level the index is at, and a rise takes these steps for each level in turn:
//
//  1. Write the level into the mappings. Older releases can no longer attach. They find
//     that the index exists, so they do not create one either.
//  2. Remove the alias of the level before. Every call by an older release now fails.
//     Newer ones use another alias, and notice nothing.
//  3. Write the level into the cluster's document, where each process learns of it.
//
// An older write that was already on its way is harmless: it is a compare-and-set on a
// document from before step 3.

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"hexad/internal/formats"
	"hexad/lib/catalog"
)

var _ catalog.Leveled = (*Catalog)(nil)

const aliasMissing = "aliases_not_found_exception"

// aliasAt is the alias of the releases that know no level above this one.
func aliasAt(base string, level formats.Level) string {
	if level == formats.First {
		return base
	}
	return fmt.Sprintf("%s-level%d", base, level)
}

// check refuses an index of this name that this release may not use.
func (m indexMeta) check(name string) error {
	switch {
	case m.Format < formats.First || !strings.HasPrefix(m.Alias, name+"-"):
		return failedForGood(fmt.Errorf("%w: the index %s is not Hexad's; set another NAMESPACE", catalog.ErrFormat, name))
	case !m.Format.Known():
		return failedForGood(fmt.Errorf("%w: the index %s is at format level %d, and this release knows none above %d; upgrade this server",
			catalog.ErrFormat, name, m.Format, formats.Latest))
	}
	return nil
}

// enter refuses an index that this release may not use, and gives any other its alias.
func (c *Catalog) enter(ctx context.Context, found description) error {
	meta := found.Mappings.Meta
	if err := meta.check(c.name); err != nil {
		return err
	}
	alias := aliasAt(meta.Alias, formats.Latest)
	if _, has := found.Aliases[alias]; has {
		return nil
	}
	if err := c.client.order(ctx, request{method: http.MethodPut, path: "/" + c.name + "/_alias/" + alias}); err != nil {
		return err
	}
	// Adding an alias takes no condition. It is taken back if the index was replaced
	// meanwhile, or rose beyond this release.
	now, err := c.describe(ctx)
	if err != nil || now.Mappings.Meta.Alias == meta.Alias && now.Mappings.Meta.Format.Known() {
		return err
	}
	if err := c.removeAlias(ctx, alias); err != nil {
		return err
	}
	return errChanged
}

func (c *Catalog) removeAlias(ctx context.Context, alias string) error {
	err := c.client.order(ctx, request{method: http.MethodDelete, path: "/" + c.name + "/_alias/" + alias})
	if refusedWith(err, aliasMissing) {
		return nil
	}
	return err
}

// order changes the index's description, and waits until every node knows.
func (c *client) order(ctx context.Context, r request) error {
	var answer struct{ Acknowledged bool }
	if err := c.do(ctx, r, &answer); err != nil || answer.Acknowledged {
		return err
	}
	return failed(errors.New("not every node of Elasticsearch confirmed a change to the index"))
}

// level reads the cluster's document.
func (s *stored) level() (formats.Level, error) {
	if s.Data == nil {
		return formats.First, nil
	}
	number, err := strconv.Atoi(string(s.Data))
	if err != nil || !formats.Level(number).Known() {
		return 0, failedForGood(fmt.Errorf("%w: the cluster is at format level %.20q, and this release knows none above %d; upgrade this server",
			catalog.ErrFormat, s.Data, formats.Latest))
	}
	return formats.Level(number), nil
}

func (ix *index) currentLevel() formats.Level { return formats.Level(ix.level.Load()) }

// learnLevel ignores a lower level, which is a late answer.
func (ix *index) learnLevel(level formats.Level) {
	for known := ix.currentLevel(); known < level; known = ix.currentLevel() {
		ix.level.CompareAndSwap(int64(known), int64(level))
	}
}

// Level implements catalog.Leveled.
func (c *Catalog) Level() formats.Level {
	if ix := c.index.Load(); ix != nil {
		return ix.currentLevel()
	}
	return formats.First
}

// RaiseLevel implements catalog.Leveled.
func (c *Catalog) RaiseLevel(ctx context.Context, to formats.Level) error {
	if !to.Known() {
		return fmt.Errorf("%w: this release knows no format level %d", catalog.ErrInvalid, to)
	}
	ix, err := c.attached(ctx)
	if err != nil {
		return err
	}
	if _, err := ix.identify(ctx, ""); err != nil {
		return err
	}
	for ix.currentLevel() < to {
		next := ix.currentLevel() + 1
		for _, step := range []func(context.Context) error{
			func(ctx context.Context) error { return ix.writeMappings(ctx, next) },
			func(ctx context.Context) error { return c.removeAlias(ctx, aliasAt(ix.base, next-1)) },
			func(ctx context.Context) error { return ix.writeLevel(ctx, next) },
		} {
			if err := persist(ctx, step); err != nil {
				return fmt.Errorf("raising the catalog to format level %d: %w", next, err)
			}
		}
	}
	return nil
}

// writeMappings goes through the alias, so a process that was paused reaches neither a
// later index nor one that has left this release behind.
func (ix *index) writeMappings(ctx context.Context, level formats.Level) error {
	body, err := json.Marshal(object{"_meta": indexMeta{Format: level, Alias: ix.base}})
	if err != nil {
		return failedForGood(err)
	}
	return ix.client.order(ctx, request{method: http.MethodPut, path: "/" + ix.alias + "/_mapping", body: body})
}

func (ix *index) writeLevel(ctx context.Context, level formats.Level) error {
	at := addressOf(kindCluster, kindCluster)
	got, err := ix.get(ctx, at)
	if err != nil {
		return err
	}
	if !got.exists() {
		return failedForGood(errors.New("the cluster id has gone from the index"))
	}
	found, err := got.Source.level()
	if err != nil {
		return err
	}
	// It is written even if it is there already, since a get can see a write that is not yet safe.
	level = max(level, found)
	doc := &document{stored: stored{Kind: kindCluster, Name: got.Source.Name, Data: []byte(strconv.Itoa(int(level)))}}
	if _, err := ix.put(ctx, at, got.stamp, doc); err != nil {
		return err
	}
	ix.learnLevel(level)
	return nil
}
