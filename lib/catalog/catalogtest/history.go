package catalogtest

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"hexad/lib/catalog"
)

// call is one call on a name.
type call struct {
	verb   string
	number int64  // the version concerned; for commitOver, the latest that it expects
	text   string // a commit's Op, or a tag
}

// slot is what the model knows of a version.
type slot struct {
	number  int64
	op, tag string
	marker  bool
}

// answer is what a call returned.
type answer struct {
	slot    slot
	refused bool // not found, or the check failed
}

// nameState is the model of a name.
type nameState struct {
	slots  []slot
	issued int64
}

func (s nameState) step(c call) (nameState, answer) {
	s.slots = slices.Clone(s.slots)
	var latest slot
	if len(s.slots) > 0 {
		latest = s.slots[len(s.slots)-1]
	}
	i := slices.IndexFunc(s.slots, func(v slot) bool { return v.number == c.number })
	switch {
	case c.verb == "commit", c.verb == "commitOver" && latest.number == c.number:
		s.issued++
		s.slots = append(s.slots, slot{number: s.issued, op: c.text})
		return s, answer{slot: s.slots[len(s.slots)-1]}
	case c.verb == "latest":
		return s, answer{slot: latest, refused: latest.number == 0}
	case c.verb == "commitOver", i < 0:
		return s, answer{refused: true}
	case c.verb == "get":
		return s, answer{slot: s.slots[i]}
	case c.verb == "tag":
		s.slots[i].tag = c.text
	case c.verb == "expire" && c.number == latest.number:
		s.slots[i].marker, s.slots[i].tag = true, ""
	default:
		s.slots = slices.Delete(s.slots, i, i+1)
	}
	return s, answer{}
}

func (c call) perform(ctx context.Context, on catalog.Catalog, name string) (answer, error) {
	var v catalog.Version
	var err error
	switch c.verb {
	case "commit", "commitOver":
		v = Object(name, c.text)
		v.Op = c.text
		var options catalog.CommitOptions
		if c.verb == "commitOver" {
			options.Check = func(latest *catalog.Version) error {
				if latest == nil && c.number == 0 || latest != nil && latest.Number == c.number {
					return nil
				}
				return catalog.ErrNotFound
			}
		}
		v, err = on.Commit(ctx, v, options)
	case "latest":
		v, err = on.Latest(ctx, name)
	case "get":
		v, err = on.Get(ctx, name, c.number)
	case "tag":
		err = on.SetTags(ctx, name, c.number, map[string]string{"t": c.text})
	case "expire":
		err = on.Expire(ctx, name, c.number, "")
	case "remove":
		err = on.Remove(ctx, name, c.number, "")
	}
	if errors.Is(err, catalog.ErrNotFound) {
		return answer{refused: true}, nil
	}
	return answer{slot: slot{v.Number, v.Op, v.Tags["t"], v.Number > 0 && v.IsDeleteMarker()}}, err
}

// CheckLinearizable races every kind of call on a few names through two handles, and
// checks each name's history against a model. A call may fail as unavailable.
func CheckLinearizable(t *testing.T, a, b catalog.Catalog) {
	const names, clients, calls = 3, 8, 20
	var clock atomic.Int64
	var seen [names]atomic.Int64 // the last number seen, to aim calls near the latest version
	var histories [names][clients][]porcupine.Operation
	inParallel(t, names*clients, names*clients, func(worker int) error {
		name, client := worker/clients, worker%clients
		d := dice{rand.New(rand.NewPCG(uint64(worker), 3))}
		for i := range calls {
			c := call{
				verb:   oneOf(d, "commit", "commit", "commit", "commitOver", "latest", "get", "get", "tag", "tag", "expire", "remove", "remove"),
				number: max(seen[name].Load()-oneOf[int64](d, 0, 0, 1, 2), 0),
				text:   fmt.Sprint(client, ".", i),
			}
			operation := porcupine.Operation{ClientId: client, Input: c, Call: clock.Add(1)}
			got, err := c.perform(t.Context(), []catalog.Catalog{a, b}[client%2], fmt.Sprint("history/", name))
			switch {
			case err == nil:
				operation.Output, operation.Return = got, clock.Add(1)
			case errors.Is(err, catalog.ErrUnavailable):
				operation.Return = 1 << 40 // it may take effect at any later time
			default:
				return err
			}
			histories[name][client] = append(histories[name][client], operation)
			if got.slot.number > 0 && c.verb != "get" {
				seen[name].Store(got.slot.number)
			}
		}
		return nil
	})
	for name := range names {
		checkHistory(t, slices.Concat(histories[name][:]...))
	}
}

func checkHistory(t *testing.T, history []porcupine.Operation) {
	model := porcupine.Model{
		Init:  func() any { return nameState{} },
		Equal: reflect.DeepEqual,
		Step: func(state, input, output any) (bool, any) {
			before, _ := state.(nameState)
			c, _ := input.(call)
			after, want := before.step(c)
			return output == nil || output == want, after
		},
	}
	unanswered := 0
	for _, operation := range history {
		if operation.Output == nil {
			unanswered++
		}
	}
	if unanswered > len(history)/20 {
		t.Fatalf("%d of %d calls failed", unanswered, len(history))
	}
	if !porcupine.CheckOperations(model, history) {
		t.Fatalf("this history is not linearizable: %+v", history)
	}
}
