package assembly

import (
	"fmt"
	"net/http"
	"time"

	"hexad/apiServer/internal/health"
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

// startPatience is how long a request waits for start-up, which may include a rebuild. It is then
// served or refused as the store is.
const startPatience = 5 * time.Second

func holdUntil(started <-chan struct{}, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-started:
		default:
			if !health.AsksIfLive(r.URL.Path) {
				select {
				case <-started:
				case <-r.Context().Done():
				case <-time.After(startPatience):
				}
			}
		}
		next.ServeHTTP(w, r)
	})
}
