package upkeep

import (
	"sync"
	"time"
)

// stamp is one date on one record.
type stamp struct {
	key  string
	date int64
}

// futureDates remembers when this server first saw each date that lay in the future.
// A clock that was years ahead would otherwise keep what it dated for years.
type futureDates struct {
	mu   sync.Mutex
	seen map[stamp]time.Time // never changed, only replaced
}

// ages tells the ages of records during one sweep of them all.
type ages struct {
	from        *futureDates
	now         func() time.Time
	before, met map[stamp]time.Time
}

func (p *futureDates) sweep(now func() time.Time) *ages {
	p.mu.Lock()
	defer p.mu.Unlock()
	return &ages{from: p, now: now, before: p.seen, met: map[stamp]time.Time{}}
}

// of is the time since a record's date or, if that is more, the monotonic time for
// which the record has been seen to bear it.
func (a *ages) of(key string, date time.Time) time.Duration {
	s, age := stamp{key, date.UnixNano()}, a.now().Sub(date)
	first, known := a.before[s]
	if !known {
		if age < 0 {
			a.met[s] = time.Now()
		}
		return age
	}
	a.met[s] = first
	return max(age, time.Since(first))
}

// finish hands what was met to the next sweep, and forgets the rest.
func (a *ages) finish() {
	a.from.mu.Lock()
	defer a.from.mu.Unlock()
	a.from.seen = a.met
}
