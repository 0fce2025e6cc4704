package simulation

import (
	"strings"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/content"
)

// The model is the judge of every world, so it must refuse what it should, and only that.
func TestModelJudges(t *testing.T) {
	hash := content.Sum([]byte("x"))
	numbered := func(number int64, token string) catalog.Version {
		labels := map[string]string{tokenKey: token}
		return catalog.Version{Name: "a", Number: number, Op: token, Hash: hash.String(), Attributes: catalog.Attributes{Meta: labels, Tags: labels}}
	}
	one, two, three := numbered(1, "one"), numbered(2, "two"), numbered(3, "three")
	retagged := two
	retagged.Tags = map[string]string{tokenKey: "other"}
	type held = []catalog.Version
	attemptThree := func(m *model) { m.attempts = append(m.attempts, &attempt{name: "a", token: "three", hash: hash}) }

	for name, c := range map[string]struct {
		before  func(*model)
		holds   held
		records map[string]string
		wrong   string
	}{
		"all is there":    {holds: held{one, two}},
		"one is missing":  {holds: held{two}, wrong: "is lost"},
		"other tags":      {holds: held{one, retagged}, wrong: "differs"},
		"nobody wrote it": {holds: held{one, two, three}, wrong: "has appeared"},
		"a removed key":   {holds: held{one, two}, records: map[string]string{"key k1": "read"}, wrong: "a record differs"},
		"removed":         {before: func(m *model) { m.versions["one"].sure = absent }, holds: held{one, two}, wrong: "is back"},

		"keep takes the older":   {before: func(m *model) { m.keep("a", 1) }, holds: held{two}},
		"keep spares the latest": {before: func(m *model) { m.keep("a", 1) }, holds: held{one}, wrong: "is lost"},
		"taken for good":         {before: func(m *model) { m.keep("a", 1); m.compare(held{two}, nil) }, holds: held{one, two}, wrong: "is back"},
		"not yet expired":        {before: func(m *model) { m.versions["one"].first.Expires = time.Unix(1, 0) }, holds: held{two}, wrong: "is lost"},

		"unanswered and there":  {before: attemptThree, holds: held{one, two, three}},
		"unanswered and absent": {before: attemptThree, holds: held{one, two}},
		"unanswered, then seen": {before: func(m *model) { attemptThree(m); m.compare(held{one, two, three}, nil) }, holds: held{one, two}, wrong: "is lost"},
		"unanswered and late":   {before: func(m *model) { attemptThree(m); m.compare(held{one, two}, nil) }, holds: held{one, two, three}},
		"later than a later change": {
			before: func(m *model) { attemptThree(m); m.compare(held{one, two}, nil); m.settle() }, holds: held{one, two, three}, wrong: "has appeared",
		},
	} {
		m := newModel()
		m.add(one)
		m.add(two)
		if c.before != nil {
			c.before(m)
		}
		if got := strings.Join(m.compare(c.holds, c.records), "; "); (got == "") != (c.wrong == "") || !strings.Contains(got, c.wrong) {
			t.Errorf("%s: the model says %q, and should say %q", name, got, c.wrong)
		}
	}
}
