package model

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

// changeRules creates, changes or removes the name's collection, or any if it can have none.
func (c *client) changeRules() {
	if !strings.Contains(c.name, "/") {
		c.name = pick(c, "one/a", "two/a")
	}
	switch _, rules := c.bucket(); {
	case rules == nil:
		pick(c, c.createBucket, c.setKeep)()
	case c.chance(15):
		pick(c, c.deleteBucket, c.deleteCollection)()
	default:
		pick(c, c.setKeep, c.setKeep, c.setKeep, c.setTTL, c.setVersioning, c.setVersioning, c.setLifecycle, c.setLifecycle)()
	}
}

func (r *reference) historiesUnder(prefix string) (under []*history) {
	for name, h := range r.histories {
		if strings.HasPrefix(name, prefix) && len(h.versions) > 0 {
			under = append(under, h)
		}
	}
	slices.SortFunc(under, func(a, b *history) int { return strings.Compare(a.name, b.name) })
	return under
}

func (c *client) createBucket() {
	name, _ := c.bucket()
	c.send(request{face: s3Face, method: http.MethodPut, target: "/" + name}, http.StatusOK)
	if c.collections[name] = (&collection{}); len(c.historiesUnder(name+"/")) == 0 {
		c.collections[name].keep = 1
	}
}

// setNatively returns the rules to note the change in.
func (c *client) setNatively(query string) *collection {
	name, rules := c.bucket()
	c.send(request{method: http.MethodPut, target: "/collections/" + name + "?" + query}, http.StatusOK)
	if rules == nil {
		c.collections[name] = &collection{}
	}
	return c.collections[name]
}

func (c *client) setKeep() {
	keep := pick(c, 0, 0, 1, 1, 2, 3)
	c.setNatively(fmt.Sprint("keep=", keep)).keep = keep
}

func (c *client) setTTL() {
	ttl := pick(c, 0, time.Hour, day)
	text := "0"
	if ttl > 0 {
		text = fmt.Sprint(ttl.Hours(), "h")
	}
	c.setNatively("ttl=" + text).ttl = ttl
}

func (c *client) setVersioning() {
	name, rules := c.bucket()
	rules.versioning = pick(c, "Enabled", "Suspended")
	if rules.keep == 1 {
		rules.keep = 0
	}
	body := "<VersioningConfiguration><Status>" + rules.versioning + "</Status></VersioningConfiguration>"
	c.send(request{face: s3Face, method: http.MethodPut, target: "/" + name + "?versioning", body: body}, http.StatusOK)
	c.notef("  %s", rules.versioning)
}

func (c *client) setLifecycle() {
	name, rules := c.bucket()
	r, status := request{face: s3Face, method: http.MethodDelete, target: "/" + name + "?lifecycle"}, http.StatusNoContent
	rules.lifecycle = nil
	var elements strings.Builder
	for range pick(c, 0, 1, 2, 3) {
		rule, element := c.someLifecycleRule()
		rules.lifecycle = append(rules.lifecycle, rule)
		elements.WriteString(element)
	}
	if rules.lifecycle != nil {
		r.method, r.body, status = http.MethodPut, "<LifecycleConfiguration>"+elements.String()+"</LifecycleConfiguration>", http.StatusOK
	}
	c.send(r, status)
	c.notef("  %s", elements.String())
}

func (c *client) someLifecycleRule() (rule lifecycleRule, element string) {
	var action, filter string
	switch c.dice.IntN(7) {
	case 0:
		rule.loneMarkers, action = true, "<Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration>"
	case 1:
		rule.date = c.now.Truncate(day).Add(pick(c, 0, day))
		action = "<Expiration><Date>" + rule.date.Format(time.RFC3339) + "</Date></Expiration>"
	case 2:
		rule.days = pick(c, 1, 2)
		action = fmt.Sprintf("<Expiration><Days>%d</Days></Expiration>", rule.days)
	default:
		if rule.olderDays, rule.keepOlder = pick(c, 1, 1, 2), pick(c, 0, 1, 2); rule.keepOlder > 0 {
			action = fmt.Sprintf("<NewerNoncurrentVersions>%d</NewerNoncurrentVersions>", rule.keepOlder)
		}
		action = fmt.Sprintf("<NoncurrentVersionExpiration><NoncurrentDays>%d</NoncurrentDays>%s</NoncurrentVersionExpiration>", rule.olderDays, action)
	}
	switch roll := c.dice.IntN(6); {
	case roll == 0:
		rule.prefix, filter = "a", "<Prefix>a</Prefix>"
	case rule.loneMarkers:
	case roll == 1:
		rule.largerThan, filter = 4, "<ObjectSizeGreaterThan>4</ObjectSizeGreaterThan>"
	case roll == 2:
		rule.tag, filter = "red", tagElement("red")
	}
	return rule, "<Rule><Status>Enabled</Status><Filter>" + filter + "</Filter>" + action + "</Rule>"
}

func (c *client) deleteCollection() {
	name, _ := c.bucket()
	purge, status := c.chance(80), http.StatusOK
	if !purge && len(c.historiesUnder(name+"/")) > 0 {
		status = http.StatusConflict
	}
	c.removeCollection(request{method: http.MethodDelete, target: fmt.Sprint("/collections/", name, "?purge=", purge)}, status)
}

// deleteBucket may take only what S3 does not show, and what no removal could uncover.
func (c *client) deleteBucket() {
	name, rules := c.bucket()
	status := http.StatusNoContent
	for _, h := range c.historiesUnder(name + "/") {
		deleted := h.latest().null && !h.latest().readable(c.now)
		if !rules.unversioned() || !deleted && slices.ContainsFunc(h.versions, func(v *version) bool { return v.readable(c.now) }) {
			status = http.StatusConflict
		}
	}
	c.removeCollection(request{face: s3Face, method: http.MethodDelete, target: "/" + name}, status)
}

func (c *client) removeCollection(r request, status int) {
	if name, _ := c.bucket(); c.send(r, status) != nil {
		delete(c.collections, name)
		for _, h := range c.historiesUnder(name + "/") {
			h.versions = nil
		}
	}
}
