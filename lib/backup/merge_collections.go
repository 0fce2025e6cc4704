package backup

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"hexad/lib/catalog"
	"hexad/lib/object"
)

// Keys of object.Rules.Documents.
const (
	corsDocument = "s3:cors"
	// withheldDocument marks rules that a restore wrote in place of a backup's.
	withheldDocument = "restore:withheld"
)

// collection is a collection in the backup, in the catalog or in both.
type collection struct {
	name string
	// saved are the backup's rules and present the catalog's; zero if there are none.
	saved, present object.Rules
	// record is the backup's, with the revision that it would replace, if the catalog
	// lacks it. Then present is what replaces saved if its effects are withheld.
	record  *catalog.Record
	unknown []string     // the fields of record that this release does not know
	newer   versionCount // objects under it that the backup does not have
}

// readCollections pairs the backup's collections with the catalog's. It also returns
// the names of the catalog's, in order.
func readCollections(ctx context.Context, records catalog.Records, saved []catalog.Record) (all map[string]*collection, present []string, err error) {
	all = make(map[string]*collection, len(saved))
	for _, record := range saved {
		row, err := catalog.DecodeRow[object.Rules](record)
		if err != nil {
			return nil, nil, fmt.Errorf("reading the backup's rules for %q: %w", record.Key, err)
		}
		all[row.Key] = &collection{
			name: row.Key, saved: row.Value, present: harmless(row.Value), record: &record, unknown: slices.Sorted(maps.Keys(row.Unknown)),
		}
	}
	for row, err := range (catalog.Table[object.Rules]{Records: records, Kind: catalog.KindCollection}).Scan(ctx, "", "") {
		if err != nil {
			return nil, nil, fmt.Errorf("listing collections: %w", err)
		}
		present = append(present, row.Key)
		switch c := all[row.Key]; {
		case c == nil:
			all[row.Key] = &collection{name: row.Key, present: row.Value}
		case sameRules(&row.Value, &c.present): // as an earlier restore left it
			c.record.Revision = row.Revision
		default:
			c.present, c.record = row.Value, nil
		}
	}
	return all, present, nil
}

func sameRules(a, b *object.Rules) bool {
	first, firstErr := json.Marshal(a)
	second, secondErr := json.Marshal(b)
	return firstErr == nil && secondErr == nil && bytes.Equal(first, second)
}

// onlyDescribes reports whether a document neither grants access nor removes anything.
func onlyDescribes(document string) bool {
	return slices.Contains([]string{"s3:location", "s3:tags", "s3:mfa-delete", withheldDocument}, document)
}

// harmless returns the rules as those of a private collection that keeps everything.
func harmless(rules object.Rules) object.Rules {
	rules.Public, rules.Keep, rules.TTL, rules.Lifecycle = false, 0, 0, nil
	if !rules.Versioned() {
		rules.Versioning = ""
	}
	documents := map[string]string{withheldDocument: "true"}
	for key, text := range rules.Documents {
		if onlyDescribes(key) {
			documents[key] = text
		}
	}
	rules.Documents = documents
	return rules
}

func listable(rules *object.Rules) bool {
	return rules.Public && rules.Documents[object.ListedDocument] != ""
}

// settingEffects lists the saved settings that harmless drops.
func (c *collection) settingEffects() []Effect {
	var found []Effect
	add := func(applies bool, kind EffectKind, format string, args ...any) {
		if applies {
			found = append(found, Effect{
				Kind: kind, Collection: c.name, Name: c.newer.name, Version: c.newer.version, Count: c.newer.count,
				Detail: fmt.Sprintf("the deleted collection %q, which covers %s, %s", c.name, c.newer.describe("newer version"), fmt.Sprintf(format, args...)),
			})
		}
	}
	r := &c.saved
	add(r.Public, EffectPublic, "lets anyone read")
	add(listable(r), EffectListing, "lets anyone list it")
	add(r.Documents[corsDocument] != "", EffectCORS, "has CORS rules, which let other sites' pages use it")
	add(r.Keep > 0, EffectKeep, "keeps only %d of each name's versions", r.Keep)
	add(r.TTL > 0, EffectTTL, "gives what is written a TTL of %v", r.TTL)
	add(!r.Versioned(), EffectVersioning, "is not versioned, so an overwrite or a delete through S3 can remove versions for good")
	for i, rule := range r.Lifecycle {
		add(true, EffectLifecycle, "has lifecycle rule %d, for names under %q", i+1, c.name+"/"+rule.Prefix)
	}
	known := []string{object.ListedDocument, corsDocument, "s3:lifecycle", "s3:lifecycle-minimum-size"}
	for _, key := range slices.Concat(slices.Sorted(maps.Keys(r.Documents)), c.unknown) {
		add(!onlyDescribes(key) && !slices.Contains(known, key), EffectSetting, "has the setting %q, which this release does not know", key)
	}
	return found
}

// exposure says how the collection is more open than it was, if it is.
func (c *collection) exposure() string {
	then, now := &c.saved, &c.present
	switch cors := now.Documents[corsDocument]; {
	case !now.Public:
		return ""
	case !then.Public:
		return "anyone can read it"
	case listable(now) && !listable(then):
		return "anyone can list it"
	case cors != "" && cors != then.Documents[corsDocument]:
		return "other CORS rules say which sites' pages can read it"
	}
	return ""
}

// recordToRestore reports the effects of a collection that the catalog lacks, once
// its newer objects are counted, and returns the record to write, or nil.
func (c *collection) recordToRestore(e effects) (*catalog.Record, error) {
	if c.record == nil {
		if c.present.Documents[withheldDocument] != "" && e.accepted && !c.saved.Created.IsZero() && !sameRules(&c.present, &c.saved) {
			e.emit(Event{Warning: fmt.Sprintf("the rules of %q have been changed since a restore withheld the backup's, and stay as they are", c.name)})
		}
		return nil, nil
	}
	withheldBefore := c.record.Revision != ""
	if c.newer.count == 0 && !withheldBefore {
		return c.record, nil
	}
	found := c.settingEffects()
	for _, effect := range found {
		e.report(effect)
	}
	switch {
	case len(found) == 0 || e.accepted:
		return c.record, nil
	case withheldBefore:
		return nil, nil
	}
	body, err := json.Marshal(&c.present)
	return &catalog.Record{Kind: catalog.KindCollection, Key: c.name, Body: body}, err
}
