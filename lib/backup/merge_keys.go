package backup

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"hexad/lib/access"
	"hexad/lib/catalog"
)

// keyReview finds what the keys that the catalog lacks could do to what it holds.
type keyReview struct {
	catalog     catalog.Catalog
	effects     effects
	collections []string // that the catalog has, in order
	newerKeys   bool     // whether it has keys that the backup does not
	covered     map[string]versionCount
}

// keysToRestore returns those of the backup's keys that are to be added. It must
// be called before any version or collection is restored, since it goes by them.
func (r *keyReview) keysToRestore(ctx context.Context, saved []catalog.Record) ([]catalog.Record, error) {
	lacking := make(map[string]bool, len(saved))
	for _, key := range saved {
		lacking[key.Key] = true
	}
	for key, err := range r.catalog.ScanRecords(ctx, catalog.KindKey, "", "") {
		if err != nil {
			return nil, fmt.Errorf("listing access keys: %w", err)
		}
		r.newerKeys = r.newerKeys || !lacking[key.Key]
		delete(lacking, key.Key)
	}
	r.covered = map[string]versionCount{}
	var restore []catalog.Record
	for _, key := range saved {
		if !lacking[key.Key] {
			continue
		}
		found, err := r.effectsOf(ctx, key)
		if err != nil {
			return nil, fmt.Errorf("looking at what the key %q covers: %w", key.Key, err)
		}
		for _, effect := range found {
			r.effects.report(effect)
		}
		if len(found) == 0 || r.effects.accepted {
			restore = append(restore, key)
		}
	}
	return restore, nil
}

func (r *keyReview) effectsOf(ctx context.Context, key catalog.Record) ([]Effect, error) {
	var rights access.Rights
	if err := json.Unmarshal(key.Body, &rights); err != nil || len(rights.Read)+len(rights.Write)+len(rights.Admin) == 0 {
		rights = access.Rights{Admin: []string{""}} // rights that cannot be read may be any
	}
	var found []Effect
	for _, right := range []struct {
		verb     string
		prefixes []string
		admin    bool
	}{{"read", rights.Read, false}, {"overwrite and remove", rights.Write, false}, {"administer", rights.Admin, true}} {
		for _, prefix := range right.prefixes {
			versions, err := r.under(ctx, prefix)
			if err != nil {
				return nil, err
			}
			collection := slices.IndexFunc(r.collections, func(name string) bool { return right.admin && strings.HasPrefix(name+"/", prefix) })
			var what string
			switch {
			case versions.count > 0:
				what = fmt.Sprintf("%s under %q", versions.describe("version"), prefix)
			case collection >= 0:
				what = fmt.Sprintf("the collection %q", r.collections[collection])
			case right.admin && prefix == "" && r.newerKeys:
				what = "the keys that were added since"
			default:
				continue
			}
			found = append(found, Effect{
				Kind: EffectKey, Key: key.Key, Name: versions.name, Version: versions.version, Count: versions.count,
				Detail: fmt.Sprintf("the removed key %q can %s %s", key.Key, right.verb, what),
			})
		}
	}
	if len(found) > 0 {
		return found, nil
	}
	// A key that was revoked, and not lost, would cover whatever is restored or written next.
	if _, err := r.catalog.GetRecord(ctx, catalog.KindRemovedKey, key.Key); errors.Is(err, catalog.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return []Effect{{Kind: EffectKey, Key: key.Key, Detail: fmt.Sprintf("the revoked key %q works again", key.Key)}}, nil
}

func (r *keyReview) under(ctx context.Context, prefix string) (versionCount, error) {
	found, known := r.covered[prefix]
	if known {
		return found, nil
	}
	for v, err := range r.catalog.Versions(ctx, catalog.VersionQuery{Prefix: prefix, PageSize: 1}) {
		usage, usageErr := r.catalog.Usage(ctx, prefix, v.Created)
		if err := errors.Join(err, usageErr); err != nil {
			return versionCount{}, err
		}
		found = versionCount{count: usage.Versions, name: v.Name, version: v.Number}
		break
	}
	r.covered[prefix] = found
	return found, nil
}
