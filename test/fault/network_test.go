package fault

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"
)

// troubleLink returns the fault that troubles one link of a kind.
func troubleLink(kind string, t trouble) func(*trial) {
	return func(r *trial) {
		which := r.random.IntN(len(r.links[kind]))
		if kind == apiToCatalog && t != delay {
			r.holdUp()
			which = r.leader(0, 1)
		}
		before := struck(r.links[kind][which], t)
		defer r.afflict(kind, which, t)()
		r.await(func(context.Context) error {
			if slices.Equal(struck(r.links[kind][which], t), before) {
				return errors.New("nothing uses the link")
			}
			return nil
		})
		switch {
		case t != delay && kind == apiToCatalog:
			r.goesOn(r.leader(1 - which))
		case kind == apiToCatalog:
			r.goesOn(1 - which)
			r.goesOnAlone(which)
		case t != delay && kind == clientToAPI:
			r.goesOn(1 - which)
		default:
			r.goesOn()
		}
	}
}

// loseCommitAnswer lets a commit reach Elasticsearch and drops the answer, until the
// other API server has seen the version. There must then be exactly that one.
func loseCommitAnswer(r *trial) {
	r.holdUp()
	r.awaitOnly(r.commitUnanswered(r.anyAPI(), func() {}))
}

// commitUnanswered writes a new name, and calls meanwhile when the other API server has seen a
// commit whose answer this one cannot have had. It returns when the write has.
func (r *trial) commitUnanswered(api int, meanwhile func()) (name string, what *item) {
	r.t.Helper()
	r.await(func(context.Context) error {
		r.goesOn(api)
		// Outside a collection a new name takes one request, and nothing is read first.
		name, what = fmt.Sprintf("unanswered-%x", r.random.Uint64()), r.fresh(100)
		heal := r.afflict(apiToCatalog, api, lostReplies)
		defer heal()
		var result operation
		returned := make(chan struct{})
		go func() {
			defer close(returned)
			result = r.clients[api].put(name, what)
		}()
		for seen := false; !seen; {
			answer, _ := r.API[1-api].Do(r.ctx, http.MethodHead, "/objects/"+name, nil)
			seen = answer.Status == http.StatusOK
			select {
			case <-returned:
				if result.Outcome == done {
					r.violate("%s was acknowledged with no answer from the catalog", name)
				}
				if !seen {
					return errors.New("the commit was never sent: " + result.Problem)
				}
			case <-time.After(10 * time.Millisecond):
			}
		}
		meanwhile()
		heal()
		<-returned
		return nil
	})
	return name, what
}

// awaitOnly requires a name that was written once to have that version and no other.
func (r *trial) awaitOnly(name string, what *item) {
	r.t.Helper()
	r.await(func(context.Context) error {
		o := r.clients[r.anyAPI()].list(name)
		if o.Outcome == done && (len(o.Listed) != 1 || o.Listed[0] != entry{1, what.hash}) {
			r.violate("one PUT of %s left the versions %v", name, o.Listed)
		}
		return succeeded(o)
	})
}

// noiseLength is under half of the grace, which is as long as commits may be held up.
const noiseLength = grace / 3

// makeNoise freezes servers and troubles links for moments, on top of whatever else
// is wrong, until the clients stop.
func (w *world) makeNoise(stream uint64) {
	random, kinds := w.stream(stream), linkKinds()
	for w.rest(time.Duration(random.Int64N(int64(4 * time.Second)))) {
		var heal func()
		if kind := kinds[random.IntN(len(kinds))]; random.IntN(4) > 0 {
			heal = w.afflict(kind, random.IntN(len(w.links[kind])), trouble(random.IntN(int(troubles))))
		} else {
			heal = w.freeze(w.Servers()[random.IntN(len(w.Servers()))])
		}
		w.rest(time.Duration(random.Int64N(int64(noiseLength))))
		heal()
	}
}

func linkKinds() []string {
	return []string{clientToAPI, apiToData, apiToBroker, dataToBroker, apiToCatalog}
}
