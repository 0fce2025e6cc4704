package backup

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"hexad/lib/catalog"
)

// distantFuture is added to the time to learn what lifecycle rules will ever remove.
const distantFuture = 200 * 365 * 24 * time.Hour

// nameReview compares one name's versions in the backup with those in the catalog.
// All lists are oldest first.
type nameReview struct {
	collection     *collection
	effects        effects
	now            time.Time
	saved, present []catalog.Version

	lacking []catalog.Version // saved, with numbers that are free
	newer   []catalog.Version // present objects that the backup does not have
	merged  []catalog.Version // present and lacking
}

func byNumber(a, b catalog.Version) int { return cmp.Compare(a.Number, b.Number) }

// decide reports the name's effects, and whether the backup's versions are restored.
func (r *nameReview) decide() bool {
	var shadowed []catalog.Version
	for _, v := range r.saved {
		if i, taken := slices.BinarySearchFunc(r.present, v, byNumber); !taken {
			r.lacking = append(r.lacking, v)
		} else if r.present[i].Op != v.Op {
			shadowed = append(shadowed, v)
		}
	}
	for _, v := range r.present {
		if !r.isSaved(v) && !v.IsDeleteMarker() {
			r.newer = append(r.newer, v)
			r.collection.newer.add(&v)
		}
	}
	r.merged = slices.Concat(r.present, r.lacking)
	slices.SortFunc(r.merged, byNumber)

	displaced := r.displaced()
	r.reportRemoved(displaced)
	restore := r.reportHarm(displaced) == 0 || r.effects.accepted
	if restore {
		r.reportPruned()
		r.warnOfBuried()
	} else {
		r.effects.result.LeftOut += int64(len(r.lacking))
	}
	for _, v := range shadowed {
		r.effects.result.Shadowed++
		r.effects.emit(Event{Warning: fmt.Sprintf("version %d of %q is another write in the catalog, which stays; the backup's has the hash %q", v.Number, v.Name, v.Hash)})
	}
	return restore
}

func (r *nameReview) isSaved(v catalog.Version) bool {
	i, found := slices.BinarySearchFunc(r.saved, v, byNumber)
	return found && r.saved[i].Op == v.Op
}

func (r *nameReview) effect(kind EffectKind, v *catalog.Version, format string, args ...any) Effect {
	return Effect{
		Kind: kind, Collection: r.collection.name, Name: v.Name, Version: v.Number, Count: 1,
		Detail: fmt.Sprintf("version %d of %q ", v.Number, v.Name) + fmt.Sprintf(format, args...),
	}
}

// displaced gives the reason for each newer version that is deleted, or that retention
// removes now or some day, only because the lacking ones are back.
func (r *nameReview) displaced() map[int64]string {
	if len(r.newer) == 0 || len(r.lacking) == 0 {
		return nil
	}
	reasons := map[int64]string{}
	if latest, top := r.present[len(r.present)-1], r.merged[len(r.merged)-1]; !r.isSaved(latest) && latest.Readable(r.now) && !top.Readable(r.now) {
		reasons[latest.Number] = fmt.Sprintf("version %d is a delete marker or has expired", top.Number)
	}
	for _, at := range []time.Time{r.now.Add(distantFuture), r.now} {
		before, after := removals(&r.collection.present, r.present, r.now, at), removals(&r.collection.present, r.merged, r.now, at)
		for _, v := range r.newer {
			if after[v.Number].forGood && !before[v.Number].forGood {
				reasons[v.Number] = after[v.Number].reason
			}
		}
	}
	return reasons
}

// reportRemoved lists what a deleted collection's rules do to newer versions at once.
func (r *nameReview) reportRemoved(displaced map[int64]string) {
	if r.collection.record == nil || len(r.newer) == 0 {
		return
	}
	anyway, after := removals(&r.collection.present, r.merged, r.now, r.now), removals(&r.collection.saved, r.merged, r.now, r.now)
	for _, v := range r.newer {
		if reason := after[v.Number].reason; reason != "" && anyway[v.Number].reason == "" && displaced[v.Number] == "" {
			r.effects.report(r.effect(EffectRemoved, &v, "is newer than the backup, and goes under the deleted collection's rules: %s", reason))
		}
	}
}

// reportHarm lists the reasons to leave the name's versions out, and counts them.
func (r *nameReview) reportHarm(displaced map[int64]string) (reasons int) {
	for _, v := range r.newer {
		if reason := displaced[v.Number]; reason != "" {
			reasons++
			r.effects.report(r.effect(EffectDisplaced, &v, "is newer than the backup, and goes once the backup's versions are back: %s", reason))
		}
	}
	// A public collection shows only latest versions.
	if exposure := r.collection.exposure(); exposure != "" && len(r.lacking) > 0 {
		if v := r.lacking[len(r.lacking)-1]; v.Number == r.merged[len(r.merged)-1].Number && v.Readable(r.now) {
			reasons++
			r.effects.report(r.effect(EffectExposed, &v, "comes back as the latest, in a collection that is more open than it was: %s", exposure))
		}
	}
	return reasons
}

// reportPruned lists the backup's objects that retention would have left then, and
// removes now that the lacking ones are back.
func (r *nameReview) reportPruned() {
	if len(r.lacking) == 0 {
		return
	}
	rules := &r.collection.present
	if r.collection.record != nil && r.effects.accepted {
		rules = &r.collection.saved
	}
	after := removals(rules, r.merged, r.now, r.now)
	if len(after) == 0 {
		return
	}
	then, before := removals(&r.collection.saved, r.saved, r.now, r.now), removals(rules, r.present, r.now, r.now)
	for _, v := range r.merged {
		reason := after[v.Number].reason
		if reason != "" && then[v.Number].reason == "" && before[v.Number].reason == "" && !v.IsDeleteMarker() && r.isSaved(v) {
			r.effects.reportPending(r.effect(EffectPruned, &v, "goes when collection is released: %s", reason))
		}
	}
}

// warnOfBuried names a write since the backup that stops being the latest. That
// happens if its name's numbers had started again.
func (r *nameReview) warnOfBuried() {
	if len(r.present) == 0 {
		return
	}
	if latest, top := r.present[len(r.present)-1], r.merged[len(r.merged)-1]; latest.Number < top.Number && !r.isSaved(latest) {
		r.effects.emit(Event{Warning: fmt.Sprintf("version %d of %q is newer than the backup, but the backup's version %d becomes the latest; copy it back before releasing collection",
			latest.Number, latest.Name, top.Number)})
	}
}
