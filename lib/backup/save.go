package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"hexad/internal/direct"
	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/shard"
	"hexad/lib/upkeep"
)

// Outcome is what Save did.
type Outcome string

// The outcomes of Save.
const (
	Written   Outcome = "written"
	Unchanged Outcome = "unchanged" // the last backup still says it all
	// Skipped is for an empty catalog, which never displaces a backup. Without a journal, nor does one
	// that has only records.
	Skipped Outcome = "skipped"
)

// Saved is the result of Save.
type Saved struct {
	Outcome Outcome       `json:"outcome"`
	Summary Summary       `json:"summary"`
	Backup  *shard.Backup `json:"backup,omitempty"` // unless skipped
}

// errNotNeeded stops a write before any of its shards is named.
var errNotNeeded = errors.New("the backup is not needed")

// Save writes a backup into the shards, and has every data server list it.
func (k *Keeper) Save(ctx context.Context) (Saved, error) { return k.save(ctx, false) }

// save is automatic if only the journal asks for it.
func (k *Keeper) save(ctx context.Context, automatic bool) (Saved, error) {
	before, err := k.readFence(ctx)
	if err != nil {
		return Saved{}, err
	}
	own, err := k.ownDisks(ctx, before)
	if err != nil {
		return Saved{}, err
	}
	// The list is in order of time, so a slow clock must not put this one last.
	taken := k.store.Now().UTC().Truncate(time.Millisecond)
	if len(own.backups) > 0 && !taken.After(own.backups[0].Taken) {
		taken = own.backups[0].Taken.Add(time.Millisecond)
	}
	epoch := own.ledger.Proved
	// With a journal the catalog is known to be whole, and its records have to be in a checkpoint.
	saved, held, err := k.writeShards(ctx, before, taken, epoch > 0 || len(own.backups) < k.config.Keep)
	if err == nil && saved.Outcome == Skipped && epoch > 0 && k.journal != nil {
		err = k.journal.RecordBlank(ctx, before.clusterID, epoch)
	}
	if err != nil || saved.Outcome == Skipped {
		return saved, err
	}

	part := held.Parts[0]
	saved.Backup = &shard.Backup{Hash: part.Hash, Edition: part.Edition, Size: part.Size, Taken: taken, Epoch: epoch}
	err = k.store.Refer(ctx, held,
		func(ctx context.Context) error { return k.announce(ctx, before, *saved.Backup, automatic) },
		func(ctx context.Context) error { return k.setList(ctx, own, own.backups) })
	if err == nil && saved.Outcome == Written {
		err = writeNote(ctx, k.catalog, saveKey, saveNote{Digest: saved.Summary.Digest, Part: part})
	}
	return saved, err
}

func (k *Keeper) ownDisks(ctx context.Context, f fence) (*disks, error) {
	all, err := k.survey(ctx)
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(all, func(d disks) bool { return d.clusterID == f.clusterID }); i >= 0 {
		return &all[i], nil
	}
	return nil, fmt.Errorf("%w: none of this cluster's answers", object.ErrTooFewServers)
}

// writeShards streams the catalog into the shards. Only at the stream's end is it
// known whether they are worth naming.
func (k *Keeper) writeShards(ctx context.Context, before fence, taken time.Time, recordsSuffice bool) (saved Saved, held object.Held, err error) {
	last, err := readNote[saveNote](ctx, k.catalog, saveKey)
	if err != nil {
		return Saved{}, object.Held{}, err
	}
	scanning, stop := context.WithCancel(ctx)
	body, pipe := io.Pipe()
	var scanErr error
	scanned := make(chan struct{})
	go func() {
		defer close(scanned)
		saved.Summary, scanErr = k.write(scanning, pipe, before, k.cluster.Level(), taken)
		pipe.CloseWithError(scanErr)
	}()

	var kept object.Held
	held, err = k.store.Write(ctx, object.Body{Reader: body, Size: -1, Verify: func(content.Hash, int64) error {
		<-scanned
		if s := &saved.Summary; s.Versions == 0 && (s.Records == 0 || !recordsSuffice) {
			saved.Outcome = Skipped
			return errNotNeeded
		}
		if saved.Summary.Digest == last.Digest && k.intact(ctx, last.Part, &kept) {
			saved.Outcome = Unchanged
			return errNotNeeded
		}
		saved.Outcome = Written
		return nil
	}})
	stop()
	_ = body.Close()
	<-scanned
	switch {
	case errors.Is(err, errNotNeeded):
		return saved, kept, nil
	case errors.Is(err, object.ErrBody), errors.Is(err, object.ErrShortBody):
		err = scanErr
	}
	return saved, held, err
}

// intact holds an earlier backup, if it is still as durable as a new one would be
// and reads back whole. One that is relied on for months must not rot unseen.
func (k *Keeper) intact(ctx context.Context, part catalog.Part, held *object.Held) bool {
	var err error
	if *held, err = k.store.Hold(ctx, []catalog.Part{part}); err != nil {
		return false
	}
	stream, err := k.store.Open(ctx, &catalog.Version{Size: part.Size, Parts: held.Parts}, 0, part.Size)
	if err != nil {
		return false
	}
	defer stream.Close()
	_, err = Verify(stream)
	return err == nil
}

// announce puts a backup on the list, which is read afresh in case of another saver.
func (k *Keeper) announce(ctx context.Context, before fence, backup shard.Backup, automatic bool) error {
	if err := k.checkFence(ctx, before); err != nil {
		return err
	}
	pinned, err := k.pinned(ctx)
	if err != nil {
		return err
	}
	own, err := k.ownDisks(ctx, before)
	if err != nil {
		return err
	}
	// A list that went to a few servers alone could drop what the rest rely on.
	if err := k.enough(len(own.servers), nil); err != nil {
		return err
	}
	list, err := listRules{notes: k.catalog, keep: k.config.Keep, pinned: pinned}.next(ctx, own, backup, automatic)
	if err != nil {
		return err
	}
	return k.setList(ctx, own, list)
}

// pinned are the backups from before a restore that the operator has not yet
// accepted. It may have been of the wrong one.
func (k *Keeper) pinned(ctx context.Context) ([]content.Hash, error) {
	last, err := k.unacceptedRestore(ctx)
	return last.Before, err
}

// unacceptedRestore is the last restore while collection is suspended, and
// otherwise zero.
func (k *Keeper) unacceptedRestore(ctx context.Context) (restoreNote, error) {
	if suspended, err := upkeep.Suspended(ctx, k.catalog); err != nil || !suspended {
		return restoreNote{}, err
	}
	return readNote[restoreNote](ctx, k.catalog, restoreKey)
}

func (k *Keeper) setList(ctx context.Context, own *disks, list []shard.Backup) error {
	errs := direct.AskEach(ctx, own.servers, func(ctx context.Context, _ int, store shard.Store) error {
		return store.SetBackups(ctx, own.clusterID, list)
	})
	errs = slices.DeleteFunc(errs, func(err error) bool { return err == nil })
	return k.enough(len(own.servers)-len(errs), errs)
}

func (k *Keeper) enough(servers int, errs []error) error {
	if servers >= k.cluster.Quorum() {
		return nil
	}
	err := fmt.Errorf("%w: %d could list the backup, and that needs %d", object.ErrTooFewServers, servers, k.cluster.Quorum())
	if len(errs) > 0 {
		err = fmt.Errorf("%w (%s)", err, errs[0].Error())
	}
	return err
}
