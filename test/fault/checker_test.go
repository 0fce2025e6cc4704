package fault

import (
	"errors"
	"testing"
	"time"
)

func TestTheCheckerTellsGoodHistoriesFromBad(t *testing.T) {
	a1, a2, b1, b2, b3 := entry{1, "a"}, entry{2, "a"}, entry{1, "b"}, entry{2, "b"}, entry{3, "b"}
	wrote := func(e entry) operation { return operation{Verb: write, Outcome: done, entry: e} }
	saw := func(e entry) operation { return operation{Verb: read, Outcome: done, entry: e} }
	listed := func(entries ...entry) operation { return operation{Verb: list, Outcome: done, Listed: entries} }
	tried := operation{Verb: write, Outcome: unknown, entry: entry{Hash: "b"}}
	triedLate := operation{Verb: write, Outcome: unknown, entry: entry{Hash: "b"}, Late: true}
	missing := operation{Verb: read, Outcome: absent}
	maybeRemoved := operation{Verb: remove, Asked: 1, Outcome: unknown}

	lostRemoval := operation{Verb: remove, Asked: 1, Outcome: unknown, Undoable: true}
	removed := operation{Verb: remove, Asked: 1, Outcome: done}
	stale := func(o operation) operation {
		o.Stale = true
		return o
	}

	for name, c := range map[string]struct {
		good    bool
		history []operation // one after another
	}{
		"plain":                            {true, []operation{missing, wrote(a1), saw(a1), wrote(entry{Number: 2}), missing, listed(a1, entry{Number: 2})}},
		"an unanswered write lands later":  {true, []operation{wrote(a1), tried, saw(a1), saw(b2), listed(a1, b2)}},
		"an unanswered write never lands":  {true, []operation{tried, wrote(a1), listed(a1)}},
		"a late write is taken back":       {true, []operation{wrote(a1), triedLate, listed(a1, b2), wrote(b3), listed(a1, b3)}},
		"an unanswered removal lands":      {true, []operation{wrote(a1), maybeRemoved, saw(a1), listed()}},
		"an unanswered removal never does": {true, []operation{wrote(a1), maybeRemoved, listed(a1)}},
		"it goes with the catalog":         {true, []operation{wrote(a1), lostRemoval, missing, listed(a1)}},
		"it never reaches that catalog":    {true, []operation{wrote(a1), lostRemoval, saw(a1), listed(a1)}},
		"a catalog that is behind is read": {true, []operation{wrote(a1), stale(missing), listed(a1)}},
		"it gives a number again":          {true, []operation{wrote(a1), stale(wrote(b1)), listed(a1, b2)}},
		"it gives a removed number again":  {true, []operation{wrote(a1), removed, stale(wrote(b1)), listed(b2)}},

		"its write is lost":              {false, []operation{wrote(a1), stale(wrote(b1)), listed(a1)}},
		"its write replaces the earlier": {false, []operation{wrote(a1), stale(wrote(b1)), listed(b1)}},
		"the earlier write is moved":     {false, []operation{wrote(a1), stale(wrote(b1)), listed(b1, a2)}},
		"its write makes two versions":   {false, []operation{wrote(a1), stale(wrote(b1)), listed(a1, b2, b3)}},
		"it undoes a removal":            {false, []operation{wrote(a1), removed, stale(wrote(b2)), listed(a1, b2)}},
		"it is read after it is noticed": {false, []operation{wrote(a1), stale(missing), missing, listed(a1)}},
		"an acknowledged write is lost":  {false, []operation{wrote(a1), wrote(b2), listed(a1)}},
		"a number is given twice":        {false, []operation{wrote(a1), wrote(b1), listed(b1)}},
		"a number is skipped":            {false, []operation{wrote(a1), tried, wrote(b3), listed(a1, b3)}},
		"a stale read":                   {false, []operation{wrote(a1), wrote(b2), saw(a1), listed(a1, b2)}},
		"an error passes for absence":    {false, []operation{wrote(a1), missing, listed(a1)}},
		"one write makes two versions":   {false, []operation{wrote(a1), listed(a1, a2)}},
		"a version comes before its PUT": {false, []operation{saw(b1), tried, listed(b1)}},
		"a prompt write is taken back":   {false, []operation{tried, saw(b1), listed()}},
		"a removed version returns":      {false, []operation{wrote(a1), maybeRemoved, missing, listed(a1)}},
		"a condition is ignored":         {false, []operation{wrote(a1), {Verb: write, If: ifAbsent, Outcome: done, entry: b2}, listed(a1, b2)}},
		"a true condition is refused":    {false, []operation{wrote(a1), {Verb: write, If: "a", Outcome: refused}, listed(a1)}},
	} {
		for i := range c.history {
			c.history[i].Call, c.history[i].Return = time.Duration(2*i), time.Duration(2*i+1)
		}
		if err := checkName("name", c.history, ""); c.good && err != nil || !c.good && !errors.Is(err, errNotLinearizable) && !errors.Is(err, errNotKept) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
