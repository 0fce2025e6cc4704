package elastic

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"testing"

	"hexad/internal/slot"
	"hexad/internal/slot/slottest"
	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/test/services"
)

func TestSlotContract(t *testing.T) {
	t.Parallel()
	slottest.Run(t, func(t testing.TB) (slottest.Catalog, slottest.Catalog) {
		a, b := pairs(2)(t)
		return a.(*Catalog), b.(*Catalog)
	})
}

// journaledRace is a race in an epoch of its own. Each of its two catalogs has a journal.
type journaledRace struct {
	race
	epoch        slot.Epoch
	own, another *slottest.Journal // of the faulty catalog, and of the direct one
}

// wantAppended requires that the faulty catalog has appended these slots, each as it is now.
func (r journaledRace) wantAppended(keys ...slot.Key) []slottest.Appended {
	r.Helper()
	appended := r.own.Take()
	slices.SortFunc(appended, func(a, b slottest.Appended) int { return int(a.Key().Number - b.Key().Number) })
	Equal(r, "changes appended", len(appended), len(keys))
	for i, key := range keys {
		Equal(r, "the state appended", appended[i].State, r.read(key))
	}
	return appended
}

func (r journaledRace) read(key slot.Key) slot.State {
	r.Helper()
	state, err := r.direct.Read(r.Context(), key)
	Check(r, err)
	return state
}

func (r journaledRace) version(number int64) slot.Key { return slot.Key{Name: r.name, Number: number} }

func (r journaledRace) key() slot.Key { return slot.Key{Kind: catalog.KindKey, Name: r.name} }

// refuseWrites lets a call see all that is there, and make sure of nothing.
func (r journaledRace) refuseWrites() {
	r.always(func(e *exchange) *reply {
		if e.is("_bulk") {
			return &reply{http.StatusForbidden, nil} // which is not tried again
		}
		return e.send()
	})
}

func (r journaledRace) repeating(v catalog.Version) error {
	return errorOf(r.faulty.Commit(r.Context(), v, catalog.CommitOptions{Repeat: true}))
}

// staleOnce does something between a commit and its append, which is then stale.
func (r journaledRace) staleOnce(meanwhile func() error) {
	r.own.Guard(func(context.Context, slot.State) error {
		r.own.Guard(nil)
		return cmp.Or(meanwhile(), slot.ErrStale)
	})
}

func TestJournaledRaces(t *testing.T) {
	t.Parallel()
	rig, epoch := newRig(t, services.Namespace(t)), slot.Epoch(0)
	for _, races := range []map[string]func(journaledRace){lostAnswerRaces(), staleRaces(), pendingRaces()} {
		for name, run := range races {
			t.Run(name, func(t *testing.T) {
				defer rig.pass()
				epoch++
				r := journaledRace{race{t, rig, name}, epoch, &slottest.Journal{}, &slottest.Journal{}}
				for c, journal := range map[*Catalog]*slottest.Journal{r.faulty: r.own, r.direct: r.another} {
					journal.SetEpoch(epoch, 0)
					c.UseJournal(journal)
				}
				run(r)
			})
		}
	}
}

func lostAnswerRaces() map[string]func(journaledRace) {
	return map[string]func(journaledRace){
		"a commit's answer is lost": func(r journaledRace) {
			r.commitWith("_head", lose(func() {}))
			Equal(r, "revision", r.wantAppended(r.version(1))[0].Revision, slot.First(r.epoch))
		},
		"a commit's answer is lost and it is removed": func(r journaledRace) {
			r.commitWith("_head", lose(func() { r.remove(1) }))
			Equal(r, "removed", r.wantAppended(r.version(1))[0].Removed, true)
		},
		"a commit loses its number and revision to another": func(r journaledRace) {
			r.commitWith("_head", delay(func() { r.commit("1") }))
			Equal(r, "revision", r.wantAppended(r.version(2))[0].Revision, slot.First(r.epoch)+1)
		},
		"a group's answer is lost": func(r journaledRace) {
			Check(r, r.atWrite(r.T, "_head", r.crowd(3).run, lose(func() {})))
			r.wantAppended(r.version(1), r.version(2), r.version(3))
		},
		"a removal's answer is lost and another version follows": func(r journaledRace) {
			r.commit("1")
			r.commit("2")
			Check(r, r.atWrite(r.T, "_head", r.removing(1), lose(func() { r.commit("3") })))
			Equal(r, "basis", r.wantAppended(r.version(1))[0].Basis, []slot.State{r.read(r.version(2))})
		},
		"a tagging's answer is lost and it is overwritten": func(r journaledRace) {
			first := r.commit("1")
			Check(r, r.atWrite(r.T, "_head", func() error { return r.faulty.SetTags(r.Context(), r.name, 1, nil) },
				lose(func() { r.tag(&first, "new") })))
			r.wantAppended(r.version(1))
		},
		"a record's answer is lost and it is confirmed": func(r journaledRace) {
			Check(r, errorOf(r.putWith(lose(func() { Check(r, errorOf(r.direct.Confirm(r.Context(), r.key(), 0))) }))))
			Equal(r, "revision", r.wantAppended(r.key())[0].Revision, slot.First(r.epoch)+1)
		},
		"a record's answer is lost and it is overwritten": func(r journaledRace) {
			Check(r, errorOf(r.putWith(lose(r.overwriteRecord))))
			r.wantAppended(r.key())
		},
		"a record that was only seen is not appended": func(r journaledRace) {
			WantError(r, errorOf(r.putWith(lose(func() { r.overwriteRecord(); r.refuseWrites() }))), catalog.ErrUnavailable)
			r.wantAppended()
		},
		"a version that was only seen is not appended": func(r journaledRace) {
			r.remove(r.commit("1").Number)
			second := r.commit("2")
			r.refuseWrites()
			wantUnavailable(r.T, map[string]error{"a repeat": r.repeating(second), "a second removal": r.removing(1)()})
			r.wantAppended()
		},
		"a slot that was only seen is not confirmed, nor is its absence": func(r journaledRace) {
			r.refuseWrites()
			for range 2 {
				for _, key := range []slot.Key{r.version(1), r.version(2), r.key()} {
					wantUnavailable(r.T, map[string]error{fmt.Sprint(key): errorOf(r.faulty.Confirm(r.Context(), key, r.epoch))})
				}
				r.commit("")
				r.overwriteRecord()
			}
		},
		"a replay's answer is lost": func(r journaledRace) {
			first, rival := Object(r.name, "1"), Object(r.name, "rival")
			first.Number, rival.Number = 1, 1
			Check(r, r.atWrite(r.T, "_head", func() error {
				clashes, err := r.faulty.Replay(r.Context(), []slot.State{{Version: &first}, {Version: &first, Removed: true}, {Version: &rival}})
				if len(clashes) > 0 {
					r.Errorf("it clashed with itself: %+v", clashes)
				}
				return err
			}, lose(func() {})))
			r.want(rival)
		},
	}
}

func staleRaces() map[string]func(journaledRace) {
	return map[string]func(journaledRace){
		"a stale commit has been superseded": func(r journaledRace) {
			r.staleOnce(func() error { r.commit("2"); return nil })
			first := Commit(r, r.faulty, Object(r.name, "1"))
			Equal(r, "revision", r.wantAppended(r.version(1))[0].Revision, slot.First(r.epoch)+2)
			r.want(first, *r.read(r.version(2)).Version)
		},
		"a stale commit has been removed": func(r journaledRace) {
			r.staleOnce(func() error { return r.direct.Remove(r.Context(), r.name, 1, "") })
			Commit(r, r.faulty, Object(r.name, "1"))
			Equal(r, "removed", r.wantAppended(r.version(1))[0].Removed, true)
		},
		"a stale commit has been rolled back": func(r journaledRace) {
			for _, meanwhile := range []func(){func() {}, func() { r.commit("rival") }} {
				r.staleOnce(func() error {
					ix, at := r.direct.index.Load(), headAddress(r.name)
					got, err := ix.get(r.Context(), at)
					err = cmp.Or(err, errorOf(ix.put(r.Context(), at, got.stamp, nil)))
					meanwhile()
					return err
				})
				wantUnavailable(r.T, map[string]error{"Commit": errorOf(r.faulty.Commit(r.Context(), Object(r.name, "1"), catalog.CommitOptions{}))})
				r.wantAppended()
			}
		},
		"a confirmation outlasts its epoch": func(r journaledRace) {
			r.staleOnce(func() error {
				r.always(func(e *exchange) *reply {
					if e.writes("_head") {
						r.pass()
						r.commit("rival")
						r.own.SetEpoch(r.epoch+1, r.epoch+1)
						r.own.Guard(func(_ context.Context, state slot.State) error {
							if state.Revision.Epoch() == r.epoch {
								r.Error("an attempt that began in the new epoch used the closed one")
							}
							return nil
						})
					}
					return e.send()
				})
				return nil
			})
			Commit(r, r.faulty, Object(r.name, "1"))
			Equal(r, "epoch", r.wantAppended(r.version(1))[0].Revision.Epoch(), r.epoch+1)
		},
		"a confirmation's answer is lost": func(r journaledRace) {
			first, second := r.commit("1"), r.commit("2")
			r.own.SetEpoch(r.epoch, r.epoch)
			Check(r, r.atWrite(r.T, "_head", func() error {
				state, err := r.faulty.Confirm(r.Context(), r.version(1), r.epoch)
				return cmp.Or(err, r.own.Append(r.Context(), state))
			}, lose(func() {})))
			r.wantAppended(r.version(1))
			r.want(first, second)
		},
		"a confirmation loses to a removal": func(r journaledRace) {
			r.commit("1")
			var state slot.State
			Check(r, r.atWrite(r.T, "_head", func() (err error) {
				state, err = r.faulty.Confirm(r.Context(), r.version(1), r.epoch)
				return err
			}, delay(func() { r.remove(1) })))
			Equal(r, "removed", state.Removed, true)
			r.want()
		},
	}
}

func pendingRaces() map[string]func(journaledRace) {
	// die leaves versions 1 and 2 only pending, and returns them with the latest.
	die := func(r journaledRace) (states []slot.State) {
		WantError(r, r.atWrite(r.T, "_head", r.crowd(3).run, lose(r.refuseWrites)), catalog.ErrUnavailable)
		r.pass()
		r.wantAppended()
		for number := range int64(3) {
			states = append(states, r.read(r.version(number+1)))
			Equal(r, "revision", states[number].Revision, slot.First(r.epoch)+slot.Revision(number))
		}
		return states
	}
	return map[string]func(journaledRace){
		"a crowd keeps its group, and each member appends": func(r journaledRace) {
			writes := 0
			Check(r, r.intercept(r.T, func(e *exchange) bool { return e.writes("_head") }, r.crowd(3).run, func(e *exchange) (*reply, bool) {
				writes += bytes.Count(e.body, []byte(`_head","routing"`))
				return e.send(), true
			}))
			Equal(r, "writes of the head", writes, 2)
			r.wantAppended(r.version(1), r.version(2), r.version(3))
		},
		"a group's writer dies with pending entries": func(r journaledRace) {
			states := die(r)
			slottest.WantChanged(r, r.direct, r.epoch, states...)
			slottest.WantChanged(r, r.direct, r.epoch+1)
			Check(r, r.direct.Tidy(r.Context()))
			slottest.WantChanged(r, r.direct, r.epoch, states...)
		},
		"pending entries are finished during a search for changes": func(r journaledRace) {
			states := die(r)
			for _, finish := range []func(){func() {}, func() { Check(r, r.direct.Tidy(r.Context())) }} {
				var changes []slot.Change
				Check(r, r.intercept(r.T, func(e *exchange) bool { return e.is("_search") }, func() error {
					for change, err := range r.faulty.Changed(r.Context(), r.epoch) {
						if changes = append(changes, change); err != nil {
							return err
						}
					}
					return nil
				}, func(e *exchange) (*reply, bool) {
					finish()
					ask[object](r.T, http.MethodPost, "/"+r.direct.name+"/_refresh", "")
					return e.send(), false
				}))
				for _, state := range states {
					Equal(r, "found", slices.Contains(changes, slot.Change{Key: state.Key(), Revision: state.Revision}), true)
				}
			}
		},
		"a remover dies after its commit point": func(r journaledRace) {
			r.commit("1")
			r.commit("2")
			WantError(r, r.atWrite(r.T, "_head", r.removing(1), lose(r.refuseWrites)), catalog.ErrUnavailable)
			r.pass()
			r.wantAppended()
			tombstone := r.read(r.version(1))
			slottest.WantChanged(r, r.direct, r.epoch, tombstone, r.read(r.version(2)))
			WantError(r, r.removing(1)(), catalog.ErrNotFound)
			tombstone.Repeated = true
			Equal(r, "what was appended", r.own.Take(), []slottest.Appended{{State: tombstone, Basis: []slot.State{r.read(r.version(2))}}})
		},
	}
}
