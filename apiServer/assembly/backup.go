package assembly

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"hexad/apiServer/backups"
	"hexad/lib/access"
	"hexad/lib/backup"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// BackupSettings are those of the catalog's scheduled backups.
type BackupSettings struct {
	Interval time.Duration `name:"backup-interval" env:"BACKUP_INTERVAL" default:"1h" help:"How often the catalog is saved into the shards; 0 for only when the journal needs it."`
	Keep     int           `name:"backup-keep" env:"BACKUP_KEEP" default:"6" help:"How many such backups are kept: 1 to 100."`
}

func (s *Settings) checkBackup() error {
	var problems []error
	if s.Backup.Interval != 0 && s.Backup.Interval < time.Second {
		problems = append(problems, fmt.Errorf("BACKUP_INTERVAL is %s, and must be at least 1s, or 0 for never", s.Backup.Interval))
	}
	if s.Backup.Keep < 1 || s.Backup.Keep > backup.MaxKeep {
		problems = append(problems, fmt.Errorf("BACKUP_KEEP is %d, and must be 1 to %d", s.Backup.Keep, backup.MaxKeep))
	}
	return errors.Join(problems...)
}

// buildBackup comes after buildUpkeep and before buildNative.
func (s *server) buildBackup() error {
	keeper := s.node.Backups
	config := backups.Config{Keeper: keeper}
	if s.Native.AdminKey == "" {
		config.Keyless = s.admitKeyless
	}
	s.routes = append(s.routes, backups.Routes(config)...)
	return s.registry.Register(keeper.Metrics(s.Backup.Interval))
}

// admitKeyless is Guard.Anonymous, except that it takes even a wrong catalog's
// word that there are no keys. Otherwise a keyless store could not be restored.
func (s *server) admitKeyless(r *http.Request) error {
	if _, err := s.guard.Anonymous(r.Context()); !errors.Is(err, object.ErrWrongCatalog) {
		return err
	}
	for _, err := range s.store.Catalog().ScanRecords(r.Context(), catalog.KindKey, "", "") {
		if err != nil {
			return err
		}
		return access.ErrLocked
	}
	return nil
}
