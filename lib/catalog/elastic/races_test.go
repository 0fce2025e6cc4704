package elastic

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"sync"
	"testing"

	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/test/services"
)

// race is one forced order of events, on a name of its own.
type race struct {
	*testing.T
	rig
	name string
}

func (r race) commit(body string) catalog.Version {
	return Commit(r, r.direct, Object(r.name, r.name+body))
}

func (r race) remove(number int64) { Check(r, r.direct.Remove(r.Context(), r.name, number, "")) }

func (r race) tag(v *catalog.Version, value string) {
	v.Tags = map[string]string{"t": value}
	Check(r, r.direct.SetTags(r.Context(), r.name, v.Number, v.Tags))
}

func (r race) want(versions ...catalog.Version) {
	r.Helper()
	WantVersions(r, r.direct, r.name, versions...)
}

// commitWith commits through the proxy, which hands one of its writes to handle.
func (r race) commitWith(ending string, handle func(*exchange) *reply) (v catalog.Version) {
	r.Helper()
	Check(r, r.atWrite(r.T, ending, func() (err error) {
		v, err = r.faulty.Commit(r.Context(), Object(r.name, r.name+"raced"), catalog.CommitOptions{})
		return err
	}, handle))
	return v
}

func (r race) removing(number int64) func() error {
	return func() error { return r.faulty.Remove(r.Context(), r.name, number, "") }
}

func TestRaces(t *testing.T) {
	t.Parallel()
	rig := newRig(t, services.Namespace(t))
	for _, races := range []map[string]func(race){commitRaces(), groupRaces(), copyRaces(), editRaces(), recordRaces()} {
		for name, run := range races {
			t.Run(name, func(t *testing.T) {
				defer rig.pass()
				run(race{t, rig, name})
			})
		}
	}
}

func commitRaces() map[string]func(race) {
	return map[string]func(race){
		"a commit's answer is lost": func(r race) {
			r.want(r.commitWith("_head", lose(func() {})))
		},
		"a commit's answer is lost and it is superseded": func(r race) {
			first := r.commit("1")
			var second, third catalog.Version
			writes := 0
			Check(r, r.intercept(r.T, func(e *exchange) bool { return e.writes("_head") }, func() (err error) {
				second, err = r.faulty.Commit(r.Context(), Object(r.name, "2"), catalog.CommitOptions{})
				return err
			}, func(e *exchange) (*reply, bool) {
				if writes++; writes == 1 { // it first tries the name as new
					return e.send(), true
				}
				return lose(func() { third = r.commit("3") })(e), false
			}))
			r.want(first, second, third)
		},
		"a commit's answer is lost and it is removed": func(r race) {
			Equal(r, "number", r.commitWith("_head", lose(func() { r.remove(1) })).Number, 1)
			r.want()
		},
		"a commit is applied but answered 409": func(r race) {
			r.want(r.commitWith("_head", func(e *exchange) *reply {
				e.send()
				return e.send()
			}))
		},
		"a commit is refused with 429": func(r race) {
			r.want(r.commitWith("_head", func(*exchange) *reply {
				return &reply{http.StatusOK, []byte(`{"items":[{"create":{"status":429,"error":{"type":"es_rejected_execution_exception"}}}]}`)}
			}))
		},
		"a commit is lost and its number is taken": func(r race) {
			var first catalog.Version
			second := r.commitWith("_head", func(*exchange) *reply {
				first = r.commit("1")
				return nil
			})
			r.want(first, second)
		},
		"a commit arrives after its retry was removed": func(r race) {
			var late *exchange
			r.remove(r.commitWith("_head", hold(&late)).Number)
			late.send()
			r.want()
		},
		"a head is replaced between its copy and its replacement": func(r race) {
			first := r.commit("1")
			var second catalog.Version
			third := r.commitWith("_1", func(e *exchange) *reply {
				defer func() { second = r.commit("2") }()
				return e.send()
			})
			r.want(first, second, third)
		},
	}
}

func copyRaces() map[string]func(race) {
	return map[string]func(race){
		"a copy arrives after its version was removed": func(r race) {
			r.commit("1")
			r.want(r.commitWith("_1", delay(func() { r.remove(1) })))
			WantReferenced(r, r.direct, r.name+"1", false)
		},
		"a copy arrives after its version expired": func(r race) {
			first := r.commit("1")
			second := r.commitWith("_1", delay(func() { Check(r, r.direct.Expire(r.Context(), r.name, 1, first.Op)) }))
			r.want(first.AsDeleteMarker(), second)
			WantReferenced(r, r.direct, r.name+"1", false)
		},
		"a copy arrives after new tags": func(r race) {
			first := r.commit("1")
			second := r.commitWith("_1", delay(func() { r.tag(&first, "new") }))
			r.want(first, second)
		},
		"a copy arrives after a newer copy": func(r race) {
			first := r.commit("1")
			var second catalog.Version
			third := r.commitWith("_1", delay(func() {
				r.tag(&first, "new")
				second = r.commit("2")
			}))
			r.want(first, second, third)
		},
		"a copy's replacement arrives after tags changed back": func(r race) {
			first := r.commit("1")
			r.tag(&first, "a")
			r.remove(r.commit("2").Number) // leaves a copy tagged a
			r.tag(&first, "b")
			var third, fourth catalog.Version
			replaces := func(e *exchange) bool { return e.writes("_1") && string(e.body[:8]) == `{"index"` }
			Check(r, r.intercept(r.T, replaces, func() (err error) {
				fourth, err = r.faulty.Commit(r.Context(), Object(r.name, "4"), catalog.CommitOptions{})
				return err
			}, func(e *exchange) (*reply, bool) {
				r.tag(&first, "a")
				third = r.commit("3")
				return e.send(), false
			}))
			r.want(first, third, fourth)
		},
		"a kept version is seen once between all writes": func(r race) {
			first := r.commit("1")
			Check(r, r.intercept(r.T, func(e *exchange) bool { return e.is("_bulk") }, func() error {
				_, err := r.faulty.Commit(r.Context(), Object(r.name, "2"), catalog.CommitOptions{})
				return errors.Join(err, r.removing(2)(), r.faulty.SetTags(r.Context(), r.name, 1, nil))
			}, func(e *exchange) (*reply, bool) {
				answer := e.send()
				WantReferenced(r, r.direct, r.name+"1", true)
				listed := Collect(r, r.direct.Versions(r.Context(), catalog.VersionQuery{Name: r.name}))
				if listed[0].Op != first.Op || len(listed) > 1 && listed[1].Number == 1 {
					r.Fatalf("listed %+v", listed)
				}
				return answer, true
			}))
		},
	}
}

func editRaces() map[string]func(race) {
	return map[string]func(race){
		"a version is removed while it is promoted": func(r race) {
			first, _, _ := r.commit("1"), r.commit("2"), r.commit("3")
			Check(r, r.atWrite(r.T, "_head", r.removing(3), delay(func() { r.remove(2) })))
			r.want(first)
		},
		"a version is tagged while it is promoted": func(r race) {
			first, _ := r.commit("1"), r.commit("2")
			Check(r, r.atWrite(r.T, "_head", r.removing(2), delay(func() { r.tag(&first, "new") })))
			r.want(first)
		},
		"a version is promoted while it is removed": func(r race) {
			first, _, _ := r.commit("1"), r.commit("2"), r.commit("3")
			Check(r, r.atWrite(r.T, "_head", r.removing(2), delay(func() { r.remove(3) })))
			r.want(first)
		},
		"a version is restored while the latest is removed": func(r race) {
			first, second := Object(r.name, "1"), Object(r.name, "2")
			first.Number, second.Number = 1, 2
			Check(r, r.atWrite(r.T, "_1", func() error {
				return r.faulty.Restore(r.Context(), []catalog.Version{first, second})
			}, delay(func() { r.remove(2) })))
			r.want(first, second)
		},
		"a removal's answer is lost": func(r race) {
			first, _ := r.commit("1"), r.commit("2")
			var third catalog.Version
			Check(r, r.atWrite(r.T, "_head", r.removing(2), lose(func() { third = r.commit("3") })))
			r.want(first, third)
		},
		"a removal loses to another": func(r race) {
			r.commit("1")
			WantError(r, r.atWrite(r.T, "_head", r.removing(1), delay(func() { r.remove(1) })), catalog.ErrNotFound)
		},
		"an expiry's answer is lost and it is superseded": func(r race) {
			first := r.commit("1")
			var second catalog.Version
			Check(r, r.atWrite(r.T, "_head", func() error { return r.faulty.Expire(r.Context(), r.name, 1, first.Op) },
				lose(func() { second = r.commit("2") })))
			r.want(first.AsDeleteMarker(), second)
		},
		"a tagging's answer is lost and it is overwritten": func(r race) {
			first := r.commit("1")
			Check(r, r.atWrite(r.T, "_head", func() error { return r.faulty.SetTags(r.Context(), r.name, 1, map[string]string{"t": "old"}) },
				lose(func() { r.tag(&first, "new") })))
			r.want(first)
		},
		"a tagging loses to a removal": func(r race) {
			r.commit("1")
			WantError(r, r.atWrite(r.T, "_head", func() error { return r.faulty.SetTags(r.Context(), r.name, 1, map[string]string{"t": "keep"}) },
				delay(func() { r.remove(1) })), catalog.ErrNotFound)
		},
		"a tagging is lost and its version expires": func(r race) {
			first := r.commit("1")
			WantError(r, r.atWrite(r.T, "_head", func() error { return r.faulty.SetTags(r.Context(), r.name, 1, map[string]string{"t": "keep"}) },
				func(*exchange) *reply {
					Check(r, r.direct.Expire(r.Context(), r.name, 1, first.Op))
					return nil
				}), catalog.ErrUnavailable)
		},
		"a remover dies after its commit point": func(r race) {
			_, second := r.commit("1"), r.commit("2")
			WantError(r, r.atWrite(r.T, "_head", r.removing(1), lose(r.cut)), catalog.ErrUnavailable)
			_, err := r.direct.Get(r.Context(), r.name, 1)
			WantError(r, err, catalog.ErrNotFound)
			r.want(second)
			Check(r, r.direct.Tidy(r.Context()))
			r.want(second)
			WantReferenced(r, r.direct, r.name+"1", false)
			r.pass()
			awaitAnswers(r.T, r.faulty)
		},
		"the remover of a last version dies, and its copy stays": func(r race) {
			r.commit("1")
			r.remove(r.commit("2").Number)
			WantError(r, r.atWrite(r.T, "_head", r.removing(1), lose(r.cut)), catalog.ErrUnavailable)
			r.want()
			r.pass()
			awaitAnswers(r.T, r.faulty)
		},
	}
}

func (r race) record(revision catalog.Revision) catalog.Record {
	return catalog.Record{Kind: catalog.KindKey, Key: r.name, Body: []byte("{}"), Revision: revision}
}

// putWith creates a record through the proxy, which hands the write to handle.
func (r race) putWith(handle func(*exchange) *reply) (revision catalog.Revision, err error) {
	err = r.atWrite(r.T, "", func() (err error) {
		revision, err = r.faulty.PutRecord(r.Context(), r.record(""))
		return err
	}, handle)
	return revision, err
}

func (r race) overwriteRecord() {
	current, _ := r.direct.GetRecord(r.Context(), catalog.KindKey, r.name)
	_, err := r.direct.PutRecord(r.Context(), r.record(current.Revision))
	Check(r, err)
}

func recordRaces() map[string]func(race) {
	return map[string]func(race){
		"a record's answers are lost": func(r race) {
			revision, err := r.putWith(lose(func() {}))
			Check(r, err)
			Check(r, r.atWrite(r.T, "", func() error {
				return r.faulty.DeleteRecord(r.Context(), catalog.KindKey, r.name, revision)
			}, lose(func() {})))
		},
		"a record's answer is lost and it is overwritten": func(r race) {
			_, err := r.putWith(lose(r.overwriteRecord))
			Check(r, err)
		},
		"a record's answer is lost and it is overwritten twice": func(r race) {
			_, err := r.putWith(lose(func() { r.overwriteRecord(); r.overwriteRecord() }))
			WantError(r, err, catalog.ErrUnavailable)
		},
		"a record is lost and another takes its place": func(r race) {
			_, err := r.putWith(func(*exchange) *reply {
				r.overwriteRecord()
				return nil
			})
			WantError(r, err, catalog.ErrConflict)
		},
		"a record arrives after its retry was deleted": func(r race) {
			var late *exchange
			revision, err := r.putWith(hold(&late))
			Check(r, err)
			Check(r, r.direct.DeleteRecord(r.Context(), catalog.KindKey, r.name, revision))
			late.send()
			_, err = r.direct.GetRecord(r.Context(), catalog.KindKey, r.name)
			WantError(r, err, catalog.ErrNotFound)
		},
	}
}

// TestLinearizableUnderFaults loses some answers, and delivers some writes late.
func TestLinearizableUnderFaults(t *testing.T) {
	t.Parallel()
	r := newRig(t, services.Namespace(t))
	var mu sync.Mutex
	var late *exchange
	random := rand.New(rand.NewPCG(5, 6))
	r.always(func(e *exchange) *reply {
		if !e.is("_bulk") {
			return e.send()
		}
		mu.Lock()
		fate, earlier := random.IntN(16), late
		if fate == 0 {
			late = e
		}
		mu.Unlock()
		switch {
		case fate == 0:
			return nil
		case fate == 1:
			return lose(func() {})(e)
		case fate < 5 && earlier != nil:
			earlier.send()
		}
		return e.send()
	})
	CheckLinearizable(t, r.faulty, r.direct)
}
