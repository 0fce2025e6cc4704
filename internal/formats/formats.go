// Package formats names the format levels. A cluster is at one level, which says what
// its servers may store. It only rises, and docs/formats.md says how.
//
// A new level needs a constant here, and whatever each catalog's RaiseLevel must do
// to reach it. Code that stores something new first asks cluster.Cluster.Require.
package formats

import "errors"

// Level is a format level. Zero stands for one that was not stated.
type Level int

// The levels.
const (
	// First is the level of releases that know no levels.
	First Level = 1
	// Tagged lets versions, collections' rules and keys have tagged fields, and leaves
	// the collection out of a name's length.
	Tagged Level = 2
	// Journaled keeps a journal of changes on the data disks. It came with Tagged.
	Journaled = Tagged

	// Latest is the highest level that this release knows.
	Latest = Tagged
)

// ErrTooLow reports a feature that must wait for the level to rise.
var ErrTooLow = errors.New("the cluster's format level is too low")

// Known reports whether this release can work at the level.
func (l Level) Known() bool { return l >= First && l <= Latest }
