package upkeep

import (
	"context"
	"io"
	"testing"

	"github.com/google/uuid"

	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
	"hexad/lib/upkeep/report"
)

// uncommitting fills up at the last step of a write.
type uncommitting struct{ shard.Store }

func (uncommitting) Commit(context.Context, uuid.UUID, shard.Position, shard.Info) error {
	return shard.ErrNoSpace
}

func TestDamagedShardsThatAreNeededOutliveARefusedReplacement(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	hash := r.put("a", largeSize)
	holders := r.Holders(hash)
	for i, server := range holders[:3] {
		r.rot(server, hash, int64(10*i))
	}
	for _, server := range holders {
		server.Intercept(func(s shard.Store) shard.Store { return uncommitting{s} })
	}
	r.run(report.Scrub, report.Request{}, report.Incomplete)
	r.reads("a", r.objects["a"])
}

// unreachable answers everything but reads.
type unreachable struct{ shard.Store }

func (unreachable) Read(context.Context, shard.ID, int64, int64) (io.ReadCloser, error) {
	return nil, io.ErrClosedPipe
}

func TestAFailedReadDoesNotMakeContentPastSaving(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	hash := r.put("a", largeSize)
	holders := r.Holders(hash)
	holders[5].Wipe()
	r.rot(holders[0], hash, 5)
	r.rot(holders[1], hash, 9)
	holders[3].Intercept(func(s shard.Store) shard.Store { return unreachable{s} })
	r.perform(r.upkeep, report.Scrub, report.Request{})
	holders[3].Intercept(nil)
	r.reads("a", r.objects["a"])
	r.done(report.Scrub)
	r.sound()
}

func TestScrubKeepsADamagedShardThatAnotherStripeNeeds(t *testing.T) {
	t.Parallel()
	for alone := range 3 { // whichever the scrub comes to first
		r := newRig(t, objecttest.Options{})
		hash := r.put("a", largeSize)
		for i, server := range r.Servers[:3] {
			stripe := int64(20)
			if i == alone {
				stripe = 5
			}
			r.rot(server, hash, stripe)
		}
		r.done(report.Scrub)
		r.sound()
	}
}
