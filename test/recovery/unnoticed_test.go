package recovery

import (
	"net/url"
	"testing"
)

// A rollback by less than the counter's step is found only by comparing the catalog with the
// journal. Here no upkeep runs, so that happens when the collector is about to purge.
func TestARollbackThatTheCounterMisses(t *testing.T) {
	options := eager()
	options.Env["UPKEEP"], options.APIServers = "false", 1
	w := cluster(t, options)
	w.fill()
	ctx, index, client := t.Context(), w.Index(), w.API[0].Client
	theirs := url.Values{"q": {`name:docs\/back*`}}

	for _, name := range []string{"lost", "clash", "overtaken", "retracted", "revived", "doomed"} {
		w.put("docs/back-" + name)
	}
	earlier, err := index.Search(ctx, theirs)
	check(t, err)
	for _, name := range []string{"lost", "clash", "overtaken", "retracted", "new"} {
		w.put("docs/back-" + name)
	}
	revived, doomed := w.latest("docs/back-revived"), w.latest("docs/back-doomed")
	w.remove(revived)
	for _, value := range []string{"first", "second", "third"} {
		w.tag(doomed, value)
	}
	check(t, index.Erase(ctx, theirs))
	check(t, index.Write(ctx, earlier))

	// Each of these gets a number that has been given out already.
	again := func(name string, want int64) *version {
		v, answer := w.send(name, w.unique(100), "")
		if v.Version = decode[line](t, answer).Version; v.Version != want {
			t.Fatalf("the rollback did not happen: %s", answer)
		}
		return v
	}
	clash, overtaken := again("docs/back-clash", 2), again("docs/back-overtaken", 2)
	w.tag(clash, "tagged under its first number")
	overtaking := again("docs/back-overtaken", 3)
	again("docs/back-retracted", 2)
	w.expect(client, 200, "DELETE", "/objects/docs/back-retracted?version=2", "")
	// A removal is final, whichever side of the rollback it was on.
	w.tag(revived, "tagged after its removal")
	w.remove(doomed)
	w.put("docs/elsewhere")
	w.addKey("meanwhile")

	if output := w.try("gc", "--wait"); output.Code == 0 {
		t.Errorf("the collector purged without proof: %s", output)
	}
	w.wantRefusal()
	// They keep their order, so the last write is still the latest version, and each gets an unused number.
	w.issued[overtaking.Name] = overtaking.Version
	for _, v := range []*version{clash, overtaken, overtaking} {
		w.add(v)
	}
	wantText(t, w.restore(), `"docs/back-clash"`, `"docs/back-overtaken"`)
	w.wantWhole()

	// The new numbers are as durable as any.
	check(t, index.Delete(ctx))
	w.wantRefusal()
	w.restore()
}
