package simulation

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/upkeep/report"
)

const (
	// tokenKey holds, in metadata, tags and rules, a text that only one change has.
	tokenKey = "token"
	// crowd is the number of versions above which clients remove more than they add.
	crowd = 30
)

func objectNames() []string     { return []string{"a", "b", "c/x", "c/y", "d/x"} }
func collectionNames() []string { return []string{"c", "d", "e"} }
func keyIDs() []string          { return []string{"k1", "k2"} }

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

func between(random *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(random.Int64N(int64(most-least)))
}

// errKilled stands for the answer of a process that had died before it could give one.
var errKilled = errors.New("the process was killed")

// client makes one request at a time, and tells the model.
type client struct {
	*process
	model  *model
	trace  *trace
	random *rand.Rand
	id     string
	grace  time.Duration
	count  int
}

func (c *client) token() string { return fmt.Sprintf("%s.%d", c.id, c.count) }

// work makes so many requests, or fewer if the process ends.
func (c *client) work(requests int) {
	for c.count = 1; c.count <= requests && c.alive(); c.count++ {
		c.model.Lock()
		crowded := len(c.model.versions) > crowd
		c.model.Unlock()
		put := func() { _ = c.put() }
		if crowded {
			pick(c.random, put, c.remove, c.remove, c.remove, c.tag, c.setRules)()
		} else {
			pick(c.random, put, put, put, put, put, c.delete, c.remove, c.remove, c.tag, c.tag, c.setRules, c.changeKey, c.read)()
		}
		if c.random.IntN(4) == 0 {
			c.sleep(between(c.random, 0, 2*time.Second))
		}
	}
}

// answer notes how a request ended.
func (c *client) answer(what string, err error) error {
	if !c.alive() {
		err = errKilled
	}
	if err != nil {
		c.trace.note("error", "%s %s: %v", c.token(), what, err)
	} else {
		c.trace.note("ack", "%s %s", c.token(), what)
	}
	return err
}

// body returns bytes of which a third repeat. A few take several stripes, are streamed, or become files.
func (c *client) body() []byte {
	id := c.random.Uint64()
	if c.random.IntN(3) == 0 {
		id %= 6
	}
	size := 1 + int(id%400)
	switch {
	case id%1009 == 1000:
		size += 2_100_000
	case id%211 == 200:
		size += 600_000
	case id%11 == 5:
		size += 40_000
	}
	return objecttest.Random(id, size)
}

func (c *client) put() error {
	data, labels := c.body(), map[string]string{tokenKey: c.token()}
	draft := object.Draft{Name: pick(c.random, objectNames()...), Attributes: catalog.Attributes{Meta: labels, Tags: labels}}
	draft.Attributes.Headers.ContentType = "text/" + c.token()
	if c.random.IntN(6) == 0 {
		draft.TTL = between(c.random, time.Second, time.Minute)
	}
	return c.add("put", &attempt{name: draft.Name, token: c.token(), hash: content.Sum(data)}, func() (catalog.Version, error) {
		return c.store.Put(c.ctx, draft, objecttest.Body(data))
	})
}

func (c *client) delete() {
	name := pick(c.random, objectNames()...)
	_ = c.add("delete", &attempt{name: name}, func() (catalog.Version, error) { return c.store.Delete(c.ctx, object.Draft{Name: name}) })
}

func (c *client) add(what string, a *attempt, request func() (catalog.Version, error)) error {
	began := time.Now()
	v, err := request()
	err = c.answer(fmt.Sprintf("%s %s#%d op=%.8s hash=%.12s", what, a.name, v.Number, v.Op, a.hash), err)
	c.model.Lock()
	defer c.model.Unlock()
	a.slow = err != nil && c.lived(began) > c.grace
	if c.model.attempts = append(c.model.attempts, a); err != nil {
		return err
	}
	if !c.model.adopt(v) {
		c.trace.fail("the answer is not the version that was asked for: %s", describeVersion(v))
	}
	c.model.settle()
	return nil
}

// change makes a request that changes one fact, which no other client may touch meanwhile.
// The request calls intend with the new state before that can take effect.
func (c *client) change(what string, f *fact, request func(intend func(state string)) error) {
	c.model.Lock()
	busy := f.busy
	f.busy = true
	c.model.Unlock()
	if busy {
		return
	}
	var intended string
	err := c.answer(what, request(func(state string) {
		c.model.Lock()
		defer c.model.Unlock()
		intended, f.doubts = state, append(f.doubts, doubt{state: state})
	}))
	c.model.Lock()
	defer c.model.Unlock()
	if f.busy = false; err == nil {
		f.sure, f.doubts = intended, nil
		c.model.settle()
	}
}

// someVersion returns one that is thought to be there, or nil.
func (c *client) someVersion() *version {
	place := c.random.Float64()
	c.model.Lock()
	defer c.model.Unlock()
	there := slices.DeleteFunc(c.model.sorted(), func(v *version) bool { return v.sure == absent })
	if len(there) == 0 {
		return nil
	}
	return there[int(place*float64(len(there)))]
}

func (c *client) remove() {
	if v := c.someVersion(); v != nil {
		c.change(fmt.Sprintf("remove %s#%d", v.first.Name, v.first.Number), &v.fact, func(intend func(string)) error {
			intend(absent)
			return c.store.Checked().Remove(c.ctx, v.first.Name, v.first.Number, v.first.Op)
		})
	}
}

func (c *client) tag() {
	v := c.someVersion()
	if v == nil || v.first.IsDeleteMarker() {
		return
	}
	tagged := v.first
	tagged.Tags = map[string]string{tokenKey: c.token()}
	c.change(fmt.Sprintf("tag %s#%d", tagged.Name, tagged.Number), &v.fact, func(intend func(string)) error {
		intend(describeVersion(tagged))
		_, err := c.store.SetTags(c.ctx, tagged.Name, tagged.Number, tagged.Tags, func(found *catalog.Version) error {
			if found.Op != tagged.Op {
				return object.ErrPrecondition
			}
			return nil
		})
		return err
	})
}

// read may fail while there are faults, but never with wrong bytes.
func (c *client) read() {
	if v := c.someVersion(); v != nil && !v.first.IsDeleteMarker() {
		if whole, err := readBack(c.ctx, c.process, &v.first); err == nil && !whole {
			c.trace.fail("wrong bytes were read: %s", describeVersion(v.first))
		}
	}
}

func (c *client) setRules() {
	name, keep, ttl := pick(c.random, collectionNames()...), pick(c.random, 0, 0, 1, 3), pick(c.random, 0, 0, 0, 30*time.Second)
	f := c.model.records["collection "+name]
	if c.random.IntN(3) == 0 {
		c.change("delete collection "+name, f, func(intend func(string)) error {
			intend(absent)
			return c.store.DeleteCollection(c.ctx, name, false)
		})
		return
	}
	c.allowRetention(name+"/", keep)
	c.change(fmt.Sprintf("set collection %s keep=%d ttl=%s", name, keep, ttl), f, func(intend func(string)) error {
		_, err := c.store.SetCollection(c.ctx, name, func(r *object.Rules, _ bool) error {
			r.Keep, r.TTL, r.Public, r.Documents = keep, ttl, !r.Public, map[string]string{tokenKey: c.token()}
			intend(describeRules(r))
			return nil
		})
		return err
	})
}

func (c *client) allowRetention(prefix string, keep int) {
	c.model.Lock()
	defer c.model.Unlock()
	for _, name := range objectNames() {
		if strings.HasPrefix(name, prefix) {
			c.model.keep(name, keep)
		}
	}
}

// changeKey adds a key that is thought to be absent, and removes one that is thought to be there.
func (c *client) changeKey() {
	key := access.Key{ID: pick(c.random, keyIDs()...), Rights: access.Rights{Read: []string{c.token()}}, Sealed: access.SealedCurrent}
	f := c.model.records["key "+key.ID]
	c.model.Lock()
	there := f.sure != absent
	c.model.Unlock()
	if there {
		c.change("remove key "+key.ID, f, func(intend func(string)) error {
			intend(absent)
			return c.guard.RemoveKey(c.ctx, key.ID)
		})
		return
	}
	c.change("add key "+key.ID, f, func(intend func(string)) error {
		intend(describeKey(key))
		_, err := c.guard.AddKey(c.ctx, key)
		return err
	})
}

// operate does one thing that an operator might, beside the scheduled upkeep.
func (c *client) operate() {
	c.sleep(between(c.random, 0, time.Second))
	switch c.random.IntN(6) {
	case 0, 1:
		c.backUp()
	case 2:
		c.perform(report.Collect, report.Request{Wait: c.random.IntN(3) == 0})
	case 3:
		c.allowRetention("b", 2)
		c.perform(report.Prune, report.Request{Keep: 2, Prefix: "b"})
	case 4:
		c.perform(pick(c.random, report.Repair, report.Scrub, report.Rebalance), report.Request{})
	}
}

func (c *client) backUp() {
	c.reach(backingUp)
	saved, err := c.keeper.Save(c.ctx)
	c.trace.note("operator", "backup: %s %v", saved.Outcome, err)
}
