package object

import "time"

// SetCheckPatience replaces checkPatience in a store that is not in use.
func SetCheckPatience(s *Store, patience time.Duration) { s.patience = patience }
