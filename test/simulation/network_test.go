package simulation

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/google/uuid"

	"hexad/internal/tails"
	"hexad/lib/bus"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/shard/disk"
)

var errLost = errors.New("the connection broke")

// link is a data server as the API server reaches it. It loses and delays calls as a cluster's
// network can. The calls that it does not name go straight through.
type link struct {
	*disk.Store
	drive *drive
	life  *life
	late  *sync.WaitGroup // calls and messages that are still on their way
}

// strikes spares a process that has died, so that no fault is counted that could not matter.
func (l link) strikes(call string, kinds ...string) *trouble {
	if !l.life.alive() {
		return nil
	}
	return l.drive.strikes(call, kinds...)
}

// ask makes a call. One that is late is made even if the caller has given up, so it must own its bytes.
func ask[T any](ctx context.Context, l link, name string, call func(context.Context) (T, error)) (T, error) {
	var none T
	t := l.strikes(name, lostRequest, lostAnswer, lateRequest, lateAnswer)
	switch {
	case t == nil:
		return call(ctx)
	case t.kind == lostAnswer:
		_, _ = call(ctx)
		return none, errLost
	case t.kind == lostRequest:
		return none, errLost
	}
	var answer T
	answered := make(chan error, 1)
	l.late.Go(func() {
		if t.kind == lateRequest {
			l.life.sleep(t.delay)
		}
		var err error
		if answer, err = call(l.life.ctx); t.kind == lateAnswer {
			l.life.sleep(t.delay)
		}
		answered <- err
	})
	select {
	case err := <-answered:
		return answer, err
	case <-ctx.Done():
		return none, context.Cause(ctx)
	}
}

func (l link) tell(ctx context.Context, name string, call func(context.Context) error) error {
	_, err := ask(ctx, l, name, func(ctx context.Context) (struct{}, error) { return struct{}{}, call(ctx) })
	return err
}

func (l link) Locate(ctx context.Context, hashes []content.Hash) ([]shard.Info, error) {
	hashes = slices.Clone(hashes)
	return ask(ctx, l, "Locate", func(ctx context.Context) ([]shard.Info, error) { return l.Store.Locate(ctx, hashes) })
}

func (l link) Put(ctx context.Context, info shard.Info, blocks []byte) error {
	blocks = bytes.Clone(blocks)
	return l.tell(ctx, "Put", func(ctx context.Context) error { return l.Store.Put(ctx, info, blocks) })
}

func (l link) Offer(ctx context.Context, info shard.Info, blocks []byte) error {
	blocks = bytes.Clone(blocks)
	return l.tell(ctx, "Offer", func(ctx context.Context) error { return l.Store.Offer(ctx, info, blocks) })
}

func (l link) Commit(ctx context.Context, temp uuid.UUID, end shard.Position, info shard.Info) error {
	return l.tell(ctx, "Commit", func(ctx context.Context) error { return l.Store.Commit(ctx, temp, end, info) })
}

func (l link) Status(ctx context.Context) (shard.Status, error) {
	return ask(ctx, l, "Status", l.Store.Status)
}

func (l link) List(ctx context.Context, after shard.ID, limit int) ([]shard.Entry, error) {
	return ask(ctx, l, "List", func(ctx context.Context) ([]shard.Entry, error) { return l.Store.List(ctx, after, limit) })
}

func (l link) Mark(ctx context.Context, ids []shard.ID) error {
	ids = slices.Clone(ids)
	return l.tell(ctx, "Mark", func(ctx context.Context) error { return l.Store.Mark(ctx, ids) })
}

func (l link) Purge(ctx context.Context, clusterID string, marked []shard.Marked) ([]shard.ID, error) {
	marked = slices.Clone(marked)
	return ask(ctx, l, "Purge", func(ctx context.Context) ([]shard.ID, error) { return l.Store.Purge(ctx, clusterID, marked) })
}

func (l link) SetBackups(ctx context.Context, clusterID string, backups []shard.Backup) error {
	backups = slices.Clone(backups)
	return l.tell(ctx, "SetBackups", func(ctx context.Context) error { return l.Store.SetBackups(ctx, clusterID, backups) })
}

func (l link) AppendTail(ctx context.Context, clusterID string, a tails.Append) error {
	a.Data = bytes.Clone(a.Data)
	return l.tell(ctx, "AppendTail", func(ctx context.Context) error { return l.Store.AppendTail(ctx, clusterID, a) })
}

func (l link) ReadTail(ctx context.Context, id tails.ID, offset int64) ([]byte, error) {
	return ask(ctx, l, "ReadTail", func(ctx context.Context) ([]byte, error) { return l.Store.ReadTail(ctx, id, offset) })
}

func (l link) CloseTail(ctx context.Context, id tails.ID) error {
	l.life.reach(sealing)
	return l.tell(ctx, "CloseTail", func(ctx context.Context) error { return l.Store.CloseTail(ctx, id) })
}

func (l link) DropTail(ctx context.Context, clusterID string, id tails.ID) error {
	return l.tell(ctx, "DropTail", func(ctx context.Context) error { return l.Store.DropTail(ctx, clusterID, id) })
}

func (l link) ListJournal(ctx context.Context, since tails.Epoch) (tails.Listing, error) {
	return ask(ctx, l, "ListJournal", func(ctx context.Context) (tails.Listing, error) { return l.Store.ListJournal(ctx, since) })
}

func (l link) RecordJournal(ctx context.Context, clusterID string, ledger tails.Ledger, segments []tails.Segment) error {
	segments = slices.Clone(segments)
	return l.tell(ctx, "RecordJournal", func(ctx context.Context) error { return l.Store.RecordJournal(ctx, clusterID, ledger, segments) })
}

// connection is a data server's connection to the bus. It loses and delays messages both ways.
type connection struct {
	bus.Bus
	link link
}

func (c connection) pass(body []byte, deliver func()) {
	c.link.life.trace.absorb(c.link.drive.address, string(body))
	switch t := c.link.strikes("", lostMessage, lateMessage); {
	case t == nil:
		deliver()
	case t.kind == lateMessage:
		c.link.late.Go(func() {
			c.link.life.sleep(t.delay)
			deliver()
		})
	}
}

func (c connection) Listen(ctx context.Context, exchange bus.Exchange, handlers bus.Handlers) {
	var one sync.Mutex // a handler is called from one goroutine at a time
	hear := handlers.Message
	handlers.Message = func(m bus.Message) {
		c.pass(m.Body, func() {
			one.Lock()
			defer one.Unlock()
			hear(m)
		})
	}
	c.Bus.Listen(ctx, exchange, handlers)
}

// Publish reports no error, and neither does Reply: a message that fails is one more that is lost.
func (c connection) Publish(ctx context.Context, exchange bus.Exchange, body []byte) error {
	body = bytes.Clone(body)
	c.pass(body, func() { _ = c.Bus.Publish(context.WithoutCancel(ctx), exchange, body) })
	return nil
}

func (c connection) Reply(ctx context.Context, replyTo string, body []byte) error {
	body = bytes.Clone(body)
	c.pass(body, func() { _ = c.Bus.Reply(context.WithoutCancel(ctx), replyTo, body) })
	return nil
}
