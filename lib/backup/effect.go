package backup

import (
	"fmt"

	"hexad/lib/catalog"
)

// Effect is one way in which a restore into a catalog that is in use would widen
// access to objects, or have them removed.
type Effect struct {
	Kind  EffectKind  `json:"kind"`
	State EffectState `json:"state"`
	// Collection or Key is the one whose rules or rights cause the effect.
	Collection string `json:"collection,omitempty"`
	Key        string `json:"key,omitempty"`
	// Name and Version are the version that is affected, or the first of Count.
	Name    string `json:"name,omitempty"`
	Version int64  `json:"version,omitempty"`
	Count   int64  `json:"count"`
	Detail  string `json:"detail"` // the same in a sentence
}

// EffectKind says what causes an effect.
type EffectKind string

// A deleted collection's settings, over objects that are newer than the backup.
const (
	EffectPublic     EffectKind = "public"
	EffectListing    EffectKind = "listing" // S3's public-read ACL
	EffectCORS       EffectKind = "cors"
	EffectKeep       EffectKind = "keep"
	EffectTTL        EffectKind = "ttl"
	EffectLifecycle  EffectKind = "lifecycle"
	EffectVersioning EffectKind = "versioning"
	EffectSetting    EffectKind = "setting" // one that this release does not know
	// EffectRemoved is one newer version that those settings remove or delete at once.
	EffectRemoved EffectKind = "removed"
)

// The other kinds of effect.
const (
	// EffectKey is a removed access key whose rights cover what the catalog holds.
	EffectKey EffectKind = "key"
	// EffectDisplaced is a newer version that is deleted, or that retention removes,
	// once the backup's versions of its name are back.
	EffectDisplaced EffectKind = "displaced"
	// EffectExposed is a version of the backup that its collection now lets more
	// people read.
	EffectExposed EffectKind = "exposed"
	// EffectPruned is a version of the backup that retention now removes.
	EffectPruned EffectKind = "pruned"
)

// EffectState says whether an effect has come about.
type EffectState string

// The states of an effect.
const (
	// Withheld means that its cause was not restored.
	Withheld EffectState = "withheld"
	// Applied means that its cause was restored, as Request.AcceptEffects asks.
	Applied EffectState = "applied"
	// Pending is the state of EffectPruned. Leaving such a version out would lose it
	// just as well, so it is restored, and stays until collection is released.
	Pending EffectState = "pending"
)

// effects reports the effects of one restore, and counts them in its result.
type effects struct {
	accepted bool
	emit     func(Event)
	result   *Restored
}

// report lists an effect whose cause is restored only if effects are accepted.
func (e effects) report(effect Effect) {
	if effect.State = Applied; !e.accepted {
		effect.State = Withheld
		e.result.Withheld++
	}
	e.emit(Event{Effect: &effect})
}

func (e effects) reportPending(effect Effect) {
	effect.State = Pending
	e.result.Pending++
	e.emit(Event{Effect: &effect})
}

// versionCount is a number of versions, and the first of them.
type versionCount struct {
	count   int64
	name    string
	version int64
}

func (s *versionCount) add(v *catalog.Version) {
	if s.count++; s.count == 1 {
		s.name, s.version = v.Name, v.Number
	}
}

func (s *versionCount) describe(noun string) string {
	if s.count == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", s.count, noun)
}
