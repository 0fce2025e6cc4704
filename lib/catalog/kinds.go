package catalog

import "slices"

// Kind is a family of records, owned by the package that defines their bodies.
type Kind string

// The kinds of record. Each has a line in kinds.
const (
	KindUpload     Kind = "upload"     // a resumable upload
	KindMultipart  Kind = "multipart"  // an S3 multipart upload
	KindPart       Kind = "part"       // one part of such an upload
	KindCollection Kind = "collection" // a collection's rules
	KindKey        Kind = "key"        // an access key
	KindRemovedKey Kind = "removedkey" // recognises a removed key's secret if it is added again
	KindCursor     Kind = "cursor"     // where a reader of the journal has got to
	KindUpkeep     Kind = "upkeep"     // the lease, cursors and reports
)

// traits says how the records of one kind are kept.
type traits struct {
	kind      Kind
	backedUp  bool
	journaled bool
	tagged    bool // see unknown.go
}

// kinds is the only list of them. Uploads under way have moved on by the time of any
// restore, and upkeep's state describes the catalog that holds it, so neither is kept.
// Backups hold their records in this order.
func kinds() []traits {
	return []traits{
		{kind: KindCollection, backedUp: true, journaled: true, tagged: true},
		{kind: KindKey, backedUp: true, journaled: true, tagged: true},
		// The first release refuses a backup that has another kind, so only checkpoints hold these.
		{kind: KindRemovedKey, journaled: true},
		{kind: KindCursor, journaled: true},
		{kind: KindUpload},
		{kind: KindMultipart},
		{kind: KindPart},
		{kind: KindUpkeep},
	}
}

func (k Kind) traits() traits {
	all := kinds()
	if i := slices.IndexFunc(all, func(t traits) bool { return t.kind == k }); i >= 0 {
		return all[i]
	}
	return traits{kind: k}
}

// BackedUp reports whether backups hold the records of this kind.
func (k Kind) BackedUp() bool { return k.traits().backedUp }

// Journaled reports whether each change to a record of this kind must outlast the
// catalog. Such records are in the journal, and in the backups that are its checkpoints.
func (k Kind) Journaled() bool { return k.traits().journaled }

// Kinds returns the kinds of record for which keep is true, such as Kind.BackedUp.
func Kinds(keep func(Kind) bool) []Kind {
	var kept []Kind
	for _, t := range kinds() {
		if keep(t.kind) {
			kept = append(kept, t.kind)
		}
	}
	return kept
}
