package backup

import (
	"context"
	"slices"

	"hexad/internal/journal"
	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/shard"
)

const (
	// keptAutomatic is how many checkpoints the journal gets: the newest, and one in case that is damaged.
	// They are a HISTORY apart, so each makes it that much longer.
	keptAutomatic = 2
	// notedAutomatic is more, since a server that was away brings earlier ones back to the list.
	notedAutomatic = 16
)

// listNote is what the data servers' list does not say. It is lost with the catalog, and more is kept then.
type listNote struct {
	// Whole is the newest backup that was seen with six shards. While a server is away, it looks like one with five.
	Whole content.Hash `json:"whole,omitzero"`
	// Automatic are the latest backups that only the journal asked for, newest first.
	Automatic []content.Hash `json:"automatic,omitempty"`
}

// listRules say which backups stay on the list.
type listRules struct {
	notes  catalog.Records
	keep   int
	pinned []content.Hash
}

// next returns the list with a new backup, and without those that it displaces. An automatic one
// displaces only its like.
func (r listRules) next(ctx context.Context, own *disks, backup shard.Backup, automatic bool) ([]shard.Backup, error) {
	note, err := readNote[listNote](ctx, r.notes, listKey)
	if err != nil {
		return nil, err
	}
	all := *own
	all.backups = merge(own.backups, []shard.Backup{backup})
	fallback := 0
	if backup.Epoch > 0 {
		fallback = note.findWhole(ctx, &all)
		if !automatic {
			note.Automatic = slices.DeleteFunc(note.Automatic, func(h content.Hash) bool { return h == backup.Hash })
		} else if !slices.Contains(own.hashes(), backup.Hash) {
			note.Automatic = slices.Insert(note.Automatic[:min(len(note.Automatic), notedAutomatic-1)], 0, backup.Hash)
		}
		if err := writeNote(ctx, r.notes, listKey, note); err != nil {
			return nil, err
		}
	}
	var list []shard.Backup
	room := r.keep
	for i, b := range all.backups {
		stays := i == fallback
		switch {
		case slices.Contains(r.pinned, b.Hash):
			stays = true
		case slices.Contains(note.Automatic, b.Hash):
			stays = stays || i < min(keptAutomatic, r.keep)
		default:
			room--
			stays = stays || room >= 0
			// It may stay for years, so it stops being a checkpoint, which would hold the journal as long.
			if automatic && i >= keptAutomatic && i > fallback && journal.Continues(own.ledger, all.backups[keptAutomatic-1].Epoch) {
				b.Epoch = 0
			}
		}
		if stays {
			list = append(list, b)
		}
	}
	return list, nil
}

// findWhole returns the place of the newest backup with six shards, which has to stay: those with five
// do not survive the loss of two servers. If none is known to have six, the likeliest is the oldest
// that can be read. An older one may have been collected, and listed by a server that was away.
func (n *listNote) findWhole(ctx context.Context, d *disks) int {
	if !d.absent && len(d.servers) < shard.Count {
		return 0 // no content has six
	}
	locations := d.locate(ctx, d.hashes())
	likeliest := 0
	for i, b := range d.backups {
		shards := locations[b.Hash].Best().Layout.Count()
		if b.Hash == n.Whole || shards == shard.Count {
			n.Whole = b.Hash
			return i
		}
		if shards >= shard.DataShards {
			likeliest = i
		}
	}
	return likeliest
}
