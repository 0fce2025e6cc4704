package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"time"

	"hexad/internal/journal"
	"hexad/internal/tails"
	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

// plan is a checked backup, and the disks that it is to be restored for.
type plan struct {
	disks   *disks
	summary Summary
	open    func() (io.ReadCloser, error) // nil without a backup
	stored  content.Hash
	epoch   tails.Epoch // of a checkpoint; otherwise 0
	records []catalog.Record
	// unmergeable says why the backup's effects on a catalog cannot be worked out.
	unmergeable error
}

// check reads the backup through, as Verify does, and keeps its records.
func (p *plan) check(stream io.Reader) (err error) {
	var last catalog.Version
	p.summary, err = decode(stream, func(v catalog.Version) error {
		if cmp.Or(cmp.Compare(v.Name, last.Name), byNumber(v, last)) <= 0 {
			p.unmergeable = fmt.Errorf("%w: the backup's versions are out of order at %q, so only a lost catalog can be restored from it", ErrRefused, v.Name)
		}
		last = v
		return nil
	}, func(r catalog.Record) error {
		if r.Kind == catalog.KindCollection {
			if _, err := catalog.DecodeRow[object.Rules](r); err != nil {
				p.unmergeable = fmt.Errorf("%w: the backup's rules for %q cannot be read: %w", ErrRefused, r.Key, err)
			}
		}
		p.records = append(p.records, r)
		return nil
	})
	return err
}

func (p *plan) recordsOf(kind catalog.Kind) []catalog.Record {
	return slices.DeleteFunc(slices.Clone(p.records), func(r catalog.Record) bool { return r.Kind != kind })
}

// otherRecords are those of kinds that have no effects to look for.
func (p *plan) otherRecords() []catalog.Record {
	return slices.DeleteFunc(slices.Clone(p.records), func(r catalog.Record) bool {
		return r.Kind == catalog.KindKey || r.Kind == catalog.KindCollection
	})
}

var errEnough = errors.New("no more versions are wanted")

// versions reads the backup again. It stops after yielding an error.
func (p *plan) versions() iter.Seq2[catalog.Version, error] {
	return func(yield func(catalog.Version, error) bool) {
		stream, err := p.open()
		if err == nil {
			defer stream.Close()
			_, err = decode(stream, func(v catalog.Version) error {
				if !yield(v, nil) {
					return errEnough
				}
				return nil
			}, func(catalog.Record) error { return nil })
		}
		if err != nil && !errors.Is(err, errEnough) {
			yield(catalog.Version{}, err)
		}
	}
}

// choose is step 1.
func (k *Keeper) choose(ctx context.Context, request Request, replays bool, copied *spool, emit func(Event)) (*plan, error) {
	all, err := k.survey(ctx)
	if err != nil {
		return nil, err
	}
	switch {
	case request.Stream != nil:
		return chooseStream(all, request, copied)
	case !request.From.IsZero():
		d, err := listing(all, request.From)
		if err != nil {
			return nil, err
		}
		return k.checkStored(ctx, d, request.From, emit)
	case len(all) > 1 && len(all[0].servers) == len(all[1].servers):
		return nil, fmt.Errorf("%w: as many data servers belong to cluster %s as to %s; stop one of the two sets, or name a backup with --from",
			ErrRefused, all[0].clusterID, all[1].clusterID)
	case request.WithoutBackup:
		return &plan{disks: &all[0]}, nil
	}

	err = fmt.Errorf("%w: the %d data servers that answer list no backup; restore from a file, or use --without-backup to get at the bare content",
		object.ErrNotFound, len(all[0].servers))
	// The journal can also start from a time when the catalog was empty.
	ledger := all[0].ledger
	blank := replays && journal.Continues(ledger, ledger.Blank)
	var outOfReach error
	for i, backup := range all[0].backups {
		if blank && backup.Epoch < ledger.Blank {
			break
		}
		p, failure := k.checkStored(ctx, &all[0], backup.Hash, emit)
		if failure == nil || ctx.Err() != nil {
			return p, failure
		}
		if outOfReach == nil && !errors.Is(failure, transfer.ErrRuined) && !errors.Is(failure, ErrDamaged) {
			outOfReach = fmt.Errorf("the backup of %s cannot be read now, but may not be lost; try again with all data servers up, or name an older one with --from: %w",
				backup.Taken.Format(time.RFC3339), failure)
		}
		// One that may not be lost is passed over only for a rebuild that is exact or else refused.
		older := all[0].backups[i+1:]
		continued := blank || len(older) > 0 && journal.Continues(ledger, older[0].Epoch)
		if outOfReach != nil && (!replays || request.Force || !continued) {
			return nil, outOfReach
		}
		emit(Event{Warning: fmt.Sprintf("passing over the backup of %s: %v", backup.Taken.Format(time.RFC3339), failure)})
		err = fmt.Errorf("none of the %d stored backups can be read: %w", len(all[0].backups), failure)
	}
	if blank {
		return &plan{disks: &all[0], epoch: ledger.Blank}, nil
	}
	if replays && ledger.Origin > 0 && request.Force {
		return &plan{disks: &all[0]}, nil
	}
	return nil, err
}

func chooseStream(all []disks, request Request, copied *spool) (*plan, error) {
	p := &plan{open: copied.open}
	if err := p.check(io.TeeReader(request.Stream, copied)); err != nil {
		return nil, err
	}
	i := slices.IndexFunc(all, func(d disks) bool { return d.clusterID == p.summary.ClusterID })
	if i < 0 && !request.Force {
		return nil, fmt.Errorf("%w: the backup is of cluster %.64q and the data servers belong to %s; it holds only names, so start the data servers that have their content, or use --force",
			ErrRefused, p.summary.ClusterID, all[0].clusterID)
	}
	p.disks = &all[max(i, 0)]
	return p, nil
}

func (k *Keeper) checkStored(ctx context.Context, d *disks, hash content.Hash, emit func(Event)) (*plan, error) {
	emit(Event{Step: "checking the stored backup " + hash.Hex()})
	p := &plan{disks: d, stored: hash, open: func() (io.ReadCloser, error) { return k.open(ctx, d, hash) }}
	if i := slices.IndexFunc(d.backups, func(b shard.Backup) bool { return b.Hash == hash }); i >= 0 {
		p.epoch = d.backups[i].Epoch
	}
	stream, err := p.open()
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	return p, p.check(stream)
}
