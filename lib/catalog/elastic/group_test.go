package elastic

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/content"
)

// crowd is commits of one name that all queue, in order, before the first has its turn.
type crowd struct {
	race
	versions []catalog.Version
	options  []catalog.CommitOptions
	errs     []error
	giveUp   []context.CancelFunc
	returned []chan struct{}
}

func (r race) crowd(n int) *crowd {
	c := &crowd{race: r, options: make([]catalog.CommitOptions, n), errs: make([]error, n), giveUp: make([]context.CancelFunc, n)}
	for i := range n {
		c.versions, c.returned = append(c.versions, Object(r.name, c.body(i))), append(c.returned, make(chan struct{}))
	}
	return c
}

func (c *crowd) body(i int) string { return fmt.Sprint(c.name, " member ", i) }

// run commits through the proxy.
func (c *crowd) run() error {
	turns := &c.faulty.index.Load().turns
	q, _ := turns.join(c.name)
	defer turns.leave(c.name, q)
	var members sync.WaitGroup
	err := q.take(c.Context(), nil, func() error {
		for i, v := range c.versions {
			ctx, cancel := context.WithCancel(c.Context())
			c.giveUp[i] = cancel
			members.Go(func() {
				defer close(c.returned[i])
				c.versions[i], c.errs[i] = c.faulty.Commit(ctx, v, c.options[i])
			})
			q.awaitLine(i + 2)
		}
		return nil
	})
	members.Wait()
	return errors.Join(err, errors.Join(c.errs...))
}

// committed returns the acknowledged versions, and some more, by number.
func (c *crowd) committed(more ...catalog.Version) []catalog.Version {
	all := slices.DeleteFunc(slices.Concat(c.versions, more), func(v catalog.Version) bool { return v.Number == 0 })
	slices.SortFunc(all, func(a, b catalog.Version) int { return int(a.Number - b.Number) })
	return all
}

// abandonLeader runs a crowd of two, whose second is accepted only after the first. It holds
// back their write, which it returns, and makes the first give up.
func (c *crowd) abandonLeader() (late *exchange) {
	leader := c.versions[0].Op
	c.options[1].Check = func(latest *catalog.Version) error {
		if latest == nil || latest.Op != leader {
			return catalog.ErrConflict
		}
		return nil
	}
	WantError(c, c.atWrite(c.T, "_head", c.run, func(e *exchange) *reply {
		late = e
		c.giveUp[0]()
		<-c.returned[0]
		return nil
	}), context.Canceled)
	return late
}

// wantPages requires the numbers 1 to last in both orders, wherever pages end, and
// those that follow any number but the last.
func (r race) wantPages(last int64) {
	r.Helper()
	numbers := func(q catalog.VersionQuery) (got []int64) {
		for _, v := range Collect(r, r.direct.Versions(r.Context(), q)) {
			got = append(got, v.Number)
		}
		if q.NewestFirst {
			slices.Reverse(got)
		}
		return got
	}
	var all []int64
	for number := range last {
		all = append(all, number+1)
	}
	for size := range 4 {
		for _, q := range []catalog.VersionQuery{{Name: r.name}, {Prefix: r.name}} {
			for _, q.NewestFirst = range []bool{false, true} {
				q.PageSize = size
				Equal(r, fmt.Sprintf("%+v", q), numbers(q), all)
			}
		}
	}
	for after := int64(1); after < last; after++ {
		Equal(r, fmt.Sprint("after ", after), numbers(catalog.VersionQuery{Name: r.name, AfterName: r.name, AfterNumber: after}), all[after:])
	}
}

func groupRaces() map[string]func(race) {
	return map[string]func(race){
		"a crowd shares writes of the head": func(r race) {
			c := r.crowd(2*maxGroup + 2)
			writes := 0
			Check(r, r.intercept(r.T, func(e *exchange) bool { return e.writes("_head") }, c.run, func(e *exchange) (*reply, bool) {
				writes += bytes.Count(e.body, []byte(`_head","routing"`))
				return e.send(), true
			}))
			Equal(r, "writes of the head for three groups", writes, 6)
			r.want(c.committed()...)
		},
		"a condition in a crowd is checked": func(r race) {
			first, c := r.commit("1"), r.crowd(5)
			c.options[2].Check = func(*catalog.Version) error { return catalog.ErrConflict }
			WantError(r, c.run(), catalog.ErrConflict)
			WantError(r, c.errs[2], catalog.ErrConflict)
			Equal(r, "versions", len(c.committed(first)), 5)
			r.want(c.committed(first)...)
		},
		"conditions in a crowd share a write, and each sees the one before": func(r race) {
			first, c := r.commit("1"), r.crowd(6)
			saw := make([]catalog.Version, 6)
			for i := range c.options {
				c.options[i].Check = func(latest *catalog.Version) error {
					if saw[i] = *latest; i%3 == 2 && latest.Op != first.Op {
						return catalog.ErrConflict
					}
					return nil
				}
			}
			writes := 0
			WantError(r, r.intercept(r.T, func(e *exchange) bool { return e.writes("_head") }, c.run, func(e *exchange) (*reply, bool) {
				writes += bytes.Count(e.body, []byte(`_head","routing"`))
				return e.send(), true
			}), catalog.ErrConflict)
			Equal(r, "writes of the head", writes, 2)
			all := c.committed(first)
			r.want(all...)
			for i, v := range c.versions {
				if c.errs[i] == nil {
					Equal(r, "what a condition saw", saw[i], all[v.Number-2])
				}
			}
		},
		"a group's answer is lost": func(r race) {
			c := r.crowd(5)
			Check(r, r.atWrite(r.T, "_head", c.run, lose(func() {})))
			r.want(c.committed()...)
		},
		"a group's answer is lost and it is superseded": func(r race) {
			c := r.crowd(5)
			var next catalog.Version
			writes := 0
			Check(r, r.intercept(r.T, func(e *exchange) bool { return e.writes("_head") }, c.run, func(e *exchange) (*reply, bool) {
				if writes++; writes == 1 {
					return lose(func() { next = r.commit("6") })(e), true
				}
				return e.send(), false
			}))
			Equal(r, "writes of the head, with the one that makes sure of it", writes, 2)
			Equal(r, "number", next.Number, 6)
			r.want(c.committed(next)...)
		},
		"a group is tagged before its writer has finished": func(r race) {
			c := r.crowd(3)
			Check(r, r.atWrite(r.T, "_1", c.run, delay(func() { r.tag(&catalog.Version{Number: 3}, "later") })))
			Equal(r, "the tags that the commit returned", len(c.committed()[2].Tags), 0)
		},
		"a member leaves while its group reads the head": func(r race) {
			c := r.crowd(3)
			WantError(r, r.intercept(r.T, func(e *exchange) bool { return e.is("_mget") }, c.run, func(e *exchange) (*reply, bool) {
				c.giveUp[2]()
				<-c.returned[2]
				return e.send(), false
			}), context.Canceled)
			Equal(r, "acknowledged", len(c.committed()), 2)
			r.want(c.committed()...)
		},
		"a group loses its numbers to another": func(r race) {
			c := r.crowd(5)
			var first catalog.Version
			Check(r, r.atWrite(r.T, "_head", c.run, delay(func() { first = r.commit("1") })))
			r.want(c.committed(first)...)
		},
		"a group arrives after its retry was numbered differently": func(r race) {
			c := r.crowd(5)
			var late *exchange
			WantError(r, r.intercept(r.T, func(e *exchange) bool { return e.writes("_head") }, c.run, func(e *exchange) (*reply, bool) {
				if late != nil {
					late.send()
					return e.send(), false
				}
				late = e
				c.giveUp[2]()
				<-c.returned[2]
				return nil, true
			}), context.Canceled)
			Equal(r, "acknowledged", len(c.committed()), 4)
			listed := Collect(r, r.direct.Versions(r.Context(), catalog.VersionQuery{Name: r.name}))
			Equal(r, "versions", len(listed), 5)
			for _, v := range c.committed() {
				Equal(r, "version", listed[v.Number-1].Plain(), v)
			}
		},
		"a member is refused while its group is still on its way": func(r race) {
			first, c := r.commit("1"), r.crowd(2)
			late := c.abandonLeader()
			WantError(r, c.errs[1], catalog.ErrConflict)
			late.send()
			r.want(first)
		},
		"a member would be refused while the group that makes the name is still on its way": func(r race) {
			c := r.crowd(2)
			c.abandonLeader()
			WantError(r, c.errs[1], catalog.ErrUnavailable)
		},
		"a group's copy arrives after its version was removed": func(r race) {
			c := r.crowd(3)
			Check(r, r.atWrite(r.T, "_1", c.run, delay(func() { r.remove(1) })))
			r.want(c.committed()[1:]...)
		},
		"a group's writer dies after its commit point": func(r race) {
			versions := []catalog.Version{r.commit("1"), r.commit("2"), r.commit("3"), r.commit("4")}
			c := r.crowd(3)
			WantError(r, r.atWrite(r.T, "_head", c.run, lose(r.cut)), catalog.ErrUnavailable)
			for i := range c.versions {
				v, err := r.direct.Get(r.Context(), r.name, int64(len(versions)+1))
				Check(r, err)
				versions = append(versions, v)
				WantReferenced(r, r.direct, c.body(i), true)
				hash := content.Sum([]byte(c.body(i)))
				found := Collect(r, r.direct.Versions(r.Context(), catalog.VersionQuery{Content: hash}))
				if len(found) != 1 || found[0].Hash != hash.String() {
					r.Fatalf("the content %s found %+v", hash, found)
				}
			}
			r.want(versions...)
			r.wantPages(int64(len(versions)))
			Check(r, r.direct.Tidy(r.Context()))
			r.want(versions...)
			r.pass()
			awaitAnswers(r.T, r.faulty)
		},
	}
}
