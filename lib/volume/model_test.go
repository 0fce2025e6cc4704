package volume

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"testing"

	"pgregory.net/rapid"

	"hexad/lib/vfs"
	"hexad/lib/vfs/faultfs"
)

const absent = "(absent)"

// model is a map, and for each key the outcomes of writes that returned an error:
// a restart may show any of those.
type model struct {
	sure  contents
	maybe map[uint64][]string
}

func newModel() *model { return &model{sure: contents{}, maybe: map[uint64][]string{}} }

func (m *model) wrote(key uint64, data string, err error) {
	if err != nil {
		m.maybe[key] = append(m.maybe[key], data)
		return
	}
	if m.sure[key] = data; data == absent {
		delete(m.sure, key)
	}
	delete(m.maybe, key)
}

func (m *model) put(r *rig, batch ...Needle) {
	err := r.Append(context.Background(), batch...)
	for _, n := range batch {
		m.wrote(n.Key, string(n.Data[0])+string(n.Data[1]), err)
	}
}

func (m *model) del(r *rig, keys ...uint64) {
	err := r.Delete(context.Background(), keys...)
	for _, key := range keys {
		m.wrote(key, absent, err)
	}
}

// restarted settles what was in doubt, and checks the rest.
func (m *model) restarted(r *rig, when string) {
	r.t.Helper()
	got := r.contents()
	for key, outcomes := range maps.Clone(m.maybe) {
		for _, outcome := range outcomes {
			if data, found := got[key]; (found && data == outcome) || (!found && outcome == absent) {
				m.wrote(key, outcome, nil)
			}
		}
	}
	clear(m.maybe)
	r.want(when, m.sure)
}

func TestAgainstAMap(t *testing.T) {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == "0" {
		check(t, seed.Value.Set("1"))
	}
	keys := rapid.Uint64Range(0, 12)
	needles := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) Needle {
		return needle(keys.Draw(t, "key"), noise(rapid.Uint64().Draw(t, "seed"), rapid.IntRange(0, 1500).Draw(t, "size")))
	}), 1, 5)
	rapid.Check(t, func(t *rapid.T) {
		r, m := newRig(t), newModel()
		put := func(t *rapid.T) { m.put(r, needles.Draw(t, "needles")...) }
		del := func(t *rapid.T) { m.del(r, rapid.SliceOfN(keys, 1, 3).Draw(t, "keys")...) }
		restart := func(how func(*rapid.T)) func(*rapid.T) {
			return func(t *rapid.T) {
				how(t)
				r.faults.Inject(nil)
				r.open()
				m.restarted(r, "restarted")
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"put":        put,
			"delete":     del,
			"compact":    func(t *rapid.T) { check(t, r.Compact(context.Background())) },
			"reopen":     restart(func(t *rapid.T) { check(t, r.Close()) }),
			"lose power": restart(func(*rapid.T) { r.memory.PowerLoss() }),
			"lose the index": restart(func(t *rapid.T) {
				r.memory.Kill()
				check(t, vfs.RemoveIfExists(r.memory, r.config.Paths.Index))
			}),
			"stop in the middle": restart(func(t *rapid.T) {
				r.faults.Inject(faultfs.FailFrom(rapid.IntRange(1, 12).Draw(t, "call")))
				put(t)
				del(t)
				_ = r.Compact(context.Background()) // either way, nothing may change
				if rapid.Bool().Draw(t, "power") {
					r.memory.TornPowerLoss(rapid.Uint64().Draw(t, "tear"))
				} else {
					r.memory.Kill()
				}
			}),
			"": func(*rapid.T) { r.want("running", m.sure) },
		})
	})
}

// lifeOfAVolume uses every operation, and carries on after errors.
func lifeOfAVolume(r *rig, m *model) {
	v, err := Create(r.config)
	if err != nil {
		return
	}
	r.Volume = v
	m.put(r, needle(1, "one"))
	m.put(r, needle(2, noise(2, 900)), needle(3, "three"), needle(4, noise(4, 2000)))
	m.put(r, needle(1, noise(1, 700)), needle(3, "drei"))
	m.del(r, 2)
	_ = r.Compact(context.Background())
	m.put(r, needle(3, "trois"), needle(5, "five"))
	m.del(r, 4, 1)
	_ = r.Close()
	if r.Volume, err = Open(context.Background(), r.config); err != nil {
		return
	}
	m.put(r, needle(2, "back"))
	r.Seal()
	m.del(r, 5)
	_ = r.Compact(context.Background())
	m.del(r, 3)
}

func TestFailingTheKthCallLosesNothing(t *testing.T) {
	clean := emptyRig(t)
	lifeOfAVolume(clean, newModel())
	calls := clean.faults.Count()
	clean.want("with no fault", contents{2: "back"})

	endings := map[string]func(*faultfs.Memory, uint64){
		"a kill":       func(m *faultfs.Memory, _ uint64) { m.Kill() },
		"a power loss": func(m *faultfs.Memory, _ uint64) { m.PowerLoss() },
		"a torn write": (*faultfs.Memory).TornPowerLoss,
	}
	for kind, fault := range map[string]func(int) faultfs.Fault{"at": faultfs.FailNth, "from": faultfs.FailFrom} {
		for ending, end := range endings {
			for k := 1; k <= calls; k++ {
				when := fmt.Sprintf("failing %s call %d, then %s", kind, k, ending)
				r, m := emptyRig(t), newModel()
				r.faults.Inject(fault(k))
				lifeOfAVolume(r, m)
				r.faults.Inject(nil)
				end(r.memory, uint64(k))
				if _, err := r.memory.Stat(r.config.Paths.Data); err != nil && len(m.sure) == 0 {
					continue // it was never created
				}
				r.open()
				m.restarted(r, when)
				// What a restart has shown must be durable.
				m.put(r, needle(9, "nine"))
				r.losePower()
				r.want(when+", then a power loss", m.sure)
			}
		}
	}
}

func TestAReadErrorIsNeverAbsence(t *testing.T) {
	r := newRig(t)
	r.put(1, "one")
	r.faults.Inject(faultfs.FailOps(faultfs.OpRead))
	_, err := r.Read(1)
	if !errors.Is(err, faultfs.ErrInjected) || errors.Is(err, ErrNotFound) {
		t.Errorf("got %v", err)
	}
	wantError(t, r.Compact(t.Context()), faultfs.ErrInjected)
	r.faults.Inject(nil)
	r.want("afterwards", contents{1: "one"})
}
