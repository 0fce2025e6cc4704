package wire

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"hexad/lib/shard"
)

// Causes is the set of package shard's errors that an error is. The empty set
// means "unknown", and so does any status or code that is not understood: only a
// data server's own word makes a shard absent.
type Causes uint8

type cause struct {
	err    error
	code   string
	status int
}

// causes is in the order of their bits, from the lowest.
func causes() []cause {
	return []cause{
		{shard.ErrNotFound, "not-found", http.StatusNotFound},
		{shard.ErrDamaged, "damaged", http.StatusUnprocessableEntity},
		{shard.ErrNoSpace, "no-space", http.StatusInsufficientStorage},
		{shard.ErrStaleEpoch, "stale-epoch", http.StatusConflict},
		{shard.ErrOffset, "offset", http.StatusRequestedRangeNotSatisfiable},
		{shard.ErrWrongCluster, "wrong-cluster", http.StatusConflict},
		{shard.ErrInvalid, "invalid", http.StatusBadRequest},
		{shard.ErrOtherShard, "other-shard", http.StatusConflict},
	}
}

func causesWhere(has func(cause) bool) (set Causes) {
	for bit, c := range causes() {
		if has(c) {
			set |= 1 << bit
		}
	}
	return set
}

func (set Causes) each(yield func(cause) bool) {
	for bit, c := range causes() {
		if set&(1<<bit) != 0 && !yield(c) {
			return
		}
	}
}

// CausesOf classifies an error.
func CausesOf(err error) Causes {
	return causesWhere(func(c cause) bool { return errors.Is(err, c.err) })
}

// ParseCode reads what Code writes.
func ParseCode(code string) Causes {
	codes := strings.Fields(code)
	return causesWhere(func(c cause) bool { return slices.Contains(codes, c.code) })
}

// Code is the form used in problem bodies: words separated by spaces.
func (set Causes) Code() string {
	var codes []string
	for c := range set.each {
		codes = append(codes, c.code)
	}
	return strings.Join(codes, " ")
}

// Status is the HTTP status that reports the causes.
func (set Causes) Status() int {
	for c := range set.each {
		return c.status
	}
	return http.StatusInternalServerError
}

// Error is an error that has crossed the wire.
type Error struct {
	Causes  Causes
	Message string
	Refusal Refusal
}

func (e *Error) Error() string { return e.Message }

// Is matches the errors of packages shard and tails that the original matched.
func (e *Error) Is(target error) bool {
	return e.Causes&CausesOf(target) != 0 || e.Refusal != 0 && e.Refusal == RefusalOf(target)
}
