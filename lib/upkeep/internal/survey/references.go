package survey

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"hexad/internal/journal"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
)

// References tells which content is in use.
type References struct {
	Catalog catalog.Listings
	Cluster *cluster.Cluster // whose servers list the backups
}

// Check says which of the hashes a version, a record, a backup or the journal refers to.
func (r References) Check(ctx context.Context, hashes []content.Hash) (map[content.Hash]bool, error) {
	referenced := make(map[content.Hash]bool, len(hashes))
	if len(hashes) == 0 {
		return referenced, nil
	}
	found, err := r.Catalog.Referenced(ctx, hashes)
	if err != nil {
		return nil, fmt.Errorf("checking references: %w", err)
	}
	for hash, yes := range found {
		referenced[hash] = yes
	}
	for _, server := range r.Cluster.Servers() {
		for _, backup := range server.Status().Backups {
			referenced[backup.Hash] = true
		}
	}
	segments, err := journal.Pinned(ctx, r.Cluster, slices.DeleteFunc(slices.Clone(hashes), func(hash content.Hash) bool { return referenced[hash] }))
	if err != nil {
		return nil, err
	}
	maps.Copy(referenced, segments)
	return referenced, nil
}

// Filter drops the contents that nothing refers to.
func (r References) Filter(ctx context.Context, contents []Content) ([]Content, error) {
	referenced, err := r.Check(ctx, Hashes(contents))
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(contents), func(s Content) bool { return !referenced[s.Hash()] }), nil
}
