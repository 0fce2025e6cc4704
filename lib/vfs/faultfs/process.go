package faultfs

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"hexad/lib/vfs"
)

const rulesName = "rules.json"

// Rule is a fault that one process sets for another.
type Rule struct {
	Ops  []Op   `json:"ops,omitempty"`  // none means all
	Path string `json:"path,omitempty"` // a part of the name; empty means any

	Delay time.Duration `json:"delay,omitempty"`
	// Errno fails the call. If ENOSPC fails writes, Space reports nothing free.
	Errno syscall.Errno `json:"errno,omitempty"`
	// SkipSync makes syncs do nothing, and report success.
	SkipSync bool `json:"skipSync,omitempty"`
}

// SetRules replaces the rules of the Process in dir, from its next call on. They
// outlast its restarts; giving none ends the faults.
func SetRules(dir string, rules ...Rule) error {
	text, err := json.Marshal(rules)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return vfs.WriteFile(vfs.OS{}, filepath.Join(dir, rulesName), text)
}

// Process returns the file system for a server under test: the Journal in dir,
// with the faults that SetRules puts there. It lasts as long as the process.
func Process(dir string) (vfs.FS, error) {
	journal, err := OpenJournal(dir)
	if err != nil {
		return nil, err
	}
	p := process{FS: Wrap(journal), rules: filepath.Join(dir, rulesName)}
	p.Inject(p.apply)
	return p, nil
}

type process struct {
	*FS
	rules string
}

func (p process) apply(op Op, name string) error {
	text, err := os.ReadFile(p.rules)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	var rules []Rule
	if err == nil {
		err = json.Unmarshal(text, &rules)
	}
	if err != nil {
		return fmt.Errorf("read the fault rules: %w", err)
	}
	for _, rule := range rules {
		if (len(rule.Ops) > 0 && !slices.Contains(rule.Ops, op)) || !strings.Contains(name, rule.Path) {
			continue
		}
		time.Sleep(rule.Delay)
		switch {
		case rule.Errno != 0:
			return rule.Errno
		case rule.SkipSync && (op == OpSync || op == OpSyncDir):
			return ErrSkip
		}
	}
	return nil
}

func (p process) Space(name string) (vfs.Space, error) {
	space, err := p.FS.Space(name)
	if errors.Is(p.apply(OpWrite, name), syscall.ENOSPC) {
		space.Free = 0
	}
	return space, err
}
