package fault

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"time"

	"hexad/lib/shard"
	"hexad/test/harness"
)

// setbackLimit is how many errors an uploader takes before it walks away, leaving
// the upload for upkeep to end.
const setbackLimit = 12

var errEndedUnheard = errors.New("the upload has ended, and the answer was lost")

// unlessForgotten excuses the refusal of an upload that was under way when the catalog was destroyed,
// since the journal does not keep uploads.
func (c *client) unlessForgotten(began time.Duration, err error) error {
	if status := statusOf(err); status >= 400 && status < 500 && c.history.met(&c.history.losses, began) {
		return errors.New("the upload went with the catalog: " + err.Error())
	}
	return err
}

// upload is a resumable upload as its client knows it.
type upload struct {
	began time.Duration
	path  string
	data  []byte
	// stored is what the store has said it has, and sent how far any PUT went.
	stored, sent int
}

// resume sends an item in several requests, each through either API server.
func (c *client) resume(name string, what *item, random *rand.Rand) operation {
	u := &upload{began: c.history.now(), data: what.bytes()}
	return c.perform(operation{Name: name, Verb: write, Way: "resumable upload", entry: entry{Hash: what.hash}}, func(ctx context.Context, o *operation) error {
		answer, err := c.call(ctx, http.MethodPost, harness.ObjectPath(name), nil, "Digest", "SHA-256="+what.hash, "Size", strconv.Itoa(len(u.data)))
		if err != nil {
			return err
		}
		if u.path = answer.Header.Get("Location"); answer.Status == http.StatusOK {
			o.Way = "instant upload"
			c.acknowledge(o, answer)
			return nil
		}
		for setbacks := 0; ; {
			via := c.clients[random.IntN(len(c.clients))]
			answer, finished, err := via.advance(ctx, u, shard.StripeSize+random.IntN(len(u.data)))
			switch status := statusOf(err); {
			case finished:
				c.acknowledge(o, answer)
				return nil
			case err == nil:
				continue
			case status == http.StatusNotFound && u.sent == len(u.data):
				return errEndedUnheard
			case setbacks > 0 && (status == http.StatusRequestedRangeNotSatisfiable || status == http.StatusConflict):
				// A PUT that was given up on has got through meanwhile.
				err = errors.New(err.Error())
			}
			if setbacks++; setbacks > setbackLimit || !excusable(err) || !c.rest(500*time.Millisecond) {
				return c.unlessForgotten(u.began, err)
			}
		}
	})
}

// advance asks how far the upload is, and sends at most so many more bytes.
func (c *client) advance(ctx context.Context, u *upload, most int) (answer harness.Answer, finished bool, err error) {
	if answer, err = c.call(ctx, http.MethodHead, u.path, nil); err != nil {
		return answer, false, err
	}
	stored, _ := strconv.Atoi(answer.Header.Get("Content-Length"))
	if stored < u.stored && !c.history.met(&c.history.windows, u.began) || stored > u.sent {
		c.violate("an upload had at least %d bytes of %d sent, and now HEAD says %d", u.stored, u.sent, stored)
	}
	if u.stored = stored; stored >= len(u.data) {
		return answer, false, statusError{harness.Answer{Status: http.StatusNotFound}} // HEAD itself ended it
	}
	end := min(stored+most, len(u.data))
	u.sent = max(u.sent, end)
	answer, err = c.call(ctx, http.MethodPut, u.path, u.data[stored:end], "Range", fmt.Sprintf("bytes=%d-", stored))
	if err == nil {
		u.stored = end - end%shard.StripeSize
	}
	return answer, err == nil && end == len(u.data), err
}
