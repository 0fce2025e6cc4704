package assembly

import (
	"fmt"
	"time"

	"hexad/internal/journal"
)

// JournalSettings are those of the journal of changes.
type JournalSettings struct {
	History time.Duration `name:"history" env:"HISTORY" default:"720h" help:"How long the change feed reaches back."`
}

func (s *Settings) checkJournal() error {
	// Zero is from a program that fills in the settings itself, and knows nothing of this one.
	if history := s.Journal.History; history != 0 && history < time.Second {
		return fmt.Errorf("HISTORY is %s, and must be at least 1s", history)
	}
	return nil
}

func (s *Settings) journalConfig() journal.Config {
	config := journal.Config{History: s.Journal.History}
	config.SealSize, config.SealAge = sealLimits()
	return config
}
