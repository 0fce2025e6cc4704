package model

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/upkeep/report"
)

// pass follows one prune. The prune chooses what to do, and each choice must be one that
// the rules in force allow for the versions that are there at that moment.
type pass struct {
	*world
	request   report.Request
	disturbed bool // whether clients act during it

	// times are those that the clock has shown since the pass began. It may go by any.
	times     []time.Time
	listings  int
	seen      []string       // the name of each version of the present listing
	changes   map[string]int // how many it has attempted, by name
	destroyed []report.Removal
}

func (c *client) prune() {
	var options report.Request
	if c.chance(35) {
		options.Keep, options.Prefix = pick(c, 1, 1, 2, 3), pick(c, "", "", "one/", "pl")
	}
	if c.chance(60) {
		c.runPass(options, true)
		return
	}
	dry := options
	dry.DryRun = true
	_, announced := c.runPass(dry, false)
	overdue := c.overdue(options)
	before := map[string]string{}
	for name, h := range c.histories {
		before[name] = c.describe(h)
	}
	p, _ := c.runPass(options, false)
	for _, removal := range p.destroyed {
		if !slices.Contains(announced, removal) {
			c.failf("the dry run did not announce version %d of %s", removal.Version, before[removal.Name])
		}
	}
	for _, left := range c.overdue(options) {
		if slices.Contains(overdue, left) {
			c.failf("the prune left version %d, though %s, of %s", left.Version, left.Reason, c.describe(c.histories[left.Name]))
		}
	}
}

func (c *client) overdue(options report.Request) (overdue []report.Removal) {
	for _, h := range c.historiesUnder(options.Prefix) {
		for _, v := range h.versions {
			if reason := c.retentionOf(h, options.Keep, c.now).overdue(v); reason != "" {
				overdue = append(overdue, report.Removal{Name: h.name, Version: v.number, Reason: reason})
			}
		}
	}
	return overdue
}

func (c *client) runPass(options report.Request, disturbed bool) (p *pass, announced []report.Removal) {
	p = &pass{world: c.world, request: options, disturbed: disturbed, times: []time.Time{c.now}, changes: map[string]int{}}
	body, err := json.Marshal(options)
	if err != nil {
		c.failf("%v", err)
	}
	c.notef("prune %s", body)
	var result *report.Pass
	for _, event := range lines[report.Event](c, request{method: http.MethodPost, target: "/cluster/prune", body: string(body), pass: p}) {
		if result = event.Result; event.Removal != nil {
			announced = append(announced, report.Removal{Name: event.Removal.Name, Version: event.Removal.Version})
		}
	}
	if result == nil || result.Outcome != report.Done {
		c.failf("the prune ended as %+v", result)
	}
	c.notef("the prune ends")
	return p, announced
}

func (p *pass) beginListing(query catalog.VersionQuery) {
	p.listings, p.seen = p.listings+1, nil
	p.disturb("start", 25, slices.DeleteFunc(slices.Clone(p.names), func(name string) bool { return !strings.HasPrefix(name, query.Prefix) }))
}

func (p *pass) found(v *catalog.Version) {
	p.seen = append(p.seen, v.Name)
	p.disturb(fmt.Sprint("version ", len(p.seen)), 5, []string{v.Name})
}

func (p *pass) endListing() { p.disturb("end", 50, p.seen) }

// disturb may let a client do anything, while the pass reads and none of its changes is under way.
func (p *pass) disturb(point string, percent int, names []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	c := p.client(fmt.Sprint("listing ", p.listings, point), "")
	if !p.disturbed || len(names) == 0 || !c.chance(percent) {
		return
	}
	c.name = pick(c, names...)
	p.notef("at the %s of listing %d:", point, p.listings)
	for range pick(c, 1, 2, 3) {
		pick(c, c.useName, c.useName, c.useName, c.remove, c.changeRules, c.wait)()
		p.times = append(p.times, p.now)
	}
	c.compare()
}

// change makes one of the pass's changes, and has it judged if it succeeds. A client may
// get in first, but keeps to that name, since the pass works on others at the same time.
func (p *pass) change(name string, apply func() error, judge func(*history)) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.changes[name]++
	if c := p.client(fmt.Sprint("change ", p.changes[name], name), name); p.disturbed && c.chance(25) {
		p.notef("before change %d to %s:", p.changes[name], name)
		pick(c, c.useName, c.remove, c.tagS3)()
	}
	if err := apply(); err != nil {
		return err
	}
	if p.request.DryRun || !strings.HasPrefix(name, p.request.Prefix) {
		p.failf("a prune with %+v changed %s", p.request, name)
	}
	judge(p.histories[name])
	return nil
}

// allows reports whether something holds at any time that the pass may go by.
func (p *pass) allows(h *history, holds func(retention) bool) bool {
	return slices.ContainsFunc(p.times, func(now time.Time) bool { return holds(p.retentionOf(h, p.request.Keep, now)) })
}

// edited returns the version that the pass has removed or emptied, or nil.
func (p *pass) edited(h *history, number int64, verb string) *version {
	p.notef("the prune %s version %d of %s", verb, number, h.name)
	v := h.get(number)
	if v == nil {
		p.failf("the prune found version %d of %s", number, p.describe(h))
	} else if !v.marker() {
		p.destroyed = append(p.destroyed, report.Removal{Name: h.name, Version: number})
	}
	return v
}

func (p *pass) removed(h *history, number int64) {
	v := p.edited(h, number, "removes")
	if v == nil {
		return
	}
	if !p.allows(h, func(r retention) bool { return r.removable(v) }) {
		p.failf("no rule in force lets the prune remove version %d of %s", number, p.describe(h))
	}
	if !p.allows(h, func(r retention) bool { return r.hidden(v) == nil }) {
		p.failf("a hidden version can come back, since the prune removed version %d of %s", number, p.describe(h))
	}
	h.remove(v)
}

func (p *pass) emptied(h *history, number int64) {
	v := p.edited(h, number, "makes a marker of")
	if v == nil {
		return
	}
	if !v.expired(p.now) {
		p.failf("no rule in force lets the prune empty version %d of %s", number, p.describe(h))
	}
	if !p.allows(h, func(r retention) bool {
		return v == h.latest() || h.below(v).readable(r.now) || v.null && h.below(v) != nil
	}) {
		p.failf("the prune left a marker that hides nothing for version %d of %s", number, p.describe(h))
	}
	v.empty()
}

func (p *pass) deleted(h *history) {
	p.notef("the prune deletes %s", h.name)
	if !p.allows(h, func(r retention) bool { return r.due(h.latest()) }) {
		p.failf("no rule in force lets the prune delete %s", p.describe(h))
		return
	}
	p.add(h, version{null: !p.collectionOf(h.name).versioned()}, 0)
}
