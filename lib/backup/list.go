package backup

import (
	"context"
	"slices"

	"hexad/lib/content"
	"hexad/lib/shard"
)

// listNote is what the data servers' list does not say. It is lost with the catalog, and more is kept then.
type listNote struct {
	// Whole is the newest backup that was seen with six shards. While a server is away, it looks like one with five.
	Whole content.Hash `json:"whole,omitzero"`
}

// nextList returns the list with a new backup, and without those that it displaces.
func (k *Keeper) nextList(ctx context.Context, own *disks, backup shard.Backup) ([]shard.Backup, error) {
	pinned, err := k.pinned(ctx)
	if err != nil {
		return nil, err
	}
	note, err := readNote[listNote](ctx, k.catalog, listKey)
	if err != nil {
		return nil, err
	}
	all := *own
	all.backups = merge(own.backups, []shard.Backup{backup})
	fallback := -1
	if backup.Epoch > 0 {
		fallback = note.findWhole(ctx, &all)
	}
	var list []shard.Backup
	room := k.config.Keep
	for i, b := range all.backups {
		if slices.Contains(pinned, b.Hash) {
			list = append(list, b)
		} else if room--; room >= 0 || i == fallback {
			list = append(list, b)
		}
	}
	if backup.Epoch > 0 {
		err = writeNote(ctx, k.catalog, listKey, note)
	}
	return list, err
}

// findWhole returns the place of the newest backup with six shards, which has to stay: those with five
// do not survive the loss of two servers. If none is known to have six, the oldest is the likeliest.
func (n *listNote) findWhole(ctx context.Context, d *disks) int {
	if !d.absent && len(d.servers) < shard.Count {
		return 0 // no content has six
	}
	locations := d.locate(ctx, d.hashes())
	for i, b := range d.backups {
		if b.Hash == n.Whole || locations[b.Hash].Best().Layout.Count() == shard.Count {
			n.Whole = b.Hash
			return i
		}
	}
	return len(d.backups) - 1
}
