package volume

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"testing"

	"hexad/lib/vfs"
	"hexad/lib/vfs/faultfs"
)

const victimVariable = "VOLUME_TEST_VICTIM"

// beVictim writes and compacts until it is killed, printing each acknowledged key.
func beVictim(t *testing.T, dir string) {
	fsys, err := faultfs.Process(filepath.Join(dir, "journal"))
	check(t, err)
	r := &rig{t: t, config: Config{FS: fsys, Paths: PathsIn(dir, dir, 1)}}
	r.open()
	var work sync.WaitGroup
	for writer := range uint64(4) {
		work.Go(func() {
			for i := range uint64(1000) {
				key := uint64(os.Getpid())<<32 | writer<<16 | i
				r.put(key, noise(key, 300))
				fmt.Println(key)
				if writer == 0 && i%4 == 0 {
					check(t, r.Compact(t.Context()))
				}
			}
		})
	}
	work.Wait()
}

// lostInKills counts the acknowledged needles that are gone after real processes
// have been killed, each kill being a power loss.
func lostInKills(t *testing.T, rules ...faultfs.Rule) (lost int) {
	dir := t.TempDir()
	journalDir, paths := filepath.Join(dir, "journal"), PathsIn(dir, dir, 1)
	v, err := Create(Config{FS: vfs.OS{}, Paths: paths})
	check(t, err)
	check(t, v.Close())
	check(t, faultfs.SetRules(journalDir, rules...))

	var acknowledged []uint64
	for round := range 4 {
		victim := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestKilledProcessesLoseNothing$")
		victim.Env = append(os.Environ(), victimVariable+"="+dir)
		out, err := victim.StdoutPipe()
		check(t, err)
		check(t, victim.Start())
		for n, lines := 0, bufio.NewScanner(out); lines.Scan(); n++ {
			key, err := strconv.ParseUint(lines.Text(), 10, 64)
			if err != nil {
				t.Errorf("the victim says %q", lines.Text())
				continue
			}
			if acknowledged = append(acknowledged, key); n == 20+13*round {
				check(t, victim.Process.Kill())
			}
		}
		_ = victim.Wait() // it was killed
	}

	journal, err := faultfs.OpenJournal(journalDir)
	check(t, err)
	defer journal.Close()
	r := &rig{t: t, config: Config{FS: journal, Paths: paths}}
	r.open()
	defer r.Close()
	got := r.contents()
	for _, key := range acknowledged {
		if got[key] != noise(key, 300) {
			lost++
		}
	}
	return lost
}

func TestKilledProcessesLoseNothing(t *testing.T) {
	if dir := os.Getenv(victimVariable); dir != "" {
		beVictim(t, dir)
		return
	}
	if lost := lostInKills(t); lost > 0 {
		t.Errorf("%d acknowledged needles were lost", lost)
	}
	if lostInKills(t, faultfs.Rule{SkipSync: true}) == 0 {
		t.Error("nothing was lost even with no syncs, so this test proves nothing")
	}
}
