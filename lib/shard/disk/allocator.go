package disk

import (
	"errors"
	"math/rand/v2"
	"slices"
)

var errNoDisk = errors.New("every disk of the data server is out of service")

// allocator chooses the disk for a new shard or temp shard.
type allocator struct {
	life   *lifetime
	set    *diskSet
	health *health
}

// onSomeDisk tries write on disks with room for size bytes until one takes it.
// Each is chosen with a chance in proportion to its room, so that they fill
// together and all share the load.
func (a *allocator) onSomeDisk(size int64, write func(*disk) error) error {
	disks := a.set.inService()
	if len(disks) == 0 {
		return errNoDisk
	}
	var errs []error
	for len(disks) > 0 {
		i := chooseDisk(disks, size)
		err := a.health.writeFailed(disks[i], write(disks[i]))
		if err == nil || a.life.ctx.Err() != nil {
			return err
		}
		errs = append(errs, err)
		disks = slices.Delete(disks, i, i+1)
	}
	if faults := slices.DeleteFunc(slices.Clone(errs), isFull); len(faults) > 0 {
		errs = faults // a disk had room, so lack of it is not the cause
	}
	return errors.Join(errs...)
}

func chooseDisk(disks []*disk, size int64) (chosen int) {
	var total int64
	for i, d := range disks {
		if room := d.room(); room > 0 && room >= size {
			if total += room; rand.Int64N(total) < room {
				chosen = i
			}
		}
	}
	return chosen
}
