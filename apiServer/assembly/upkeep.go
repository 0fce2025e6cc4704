package assembly

import "hexad/apiServer/native"

// UpkeepSettings are those of repair, scrub, retention and collection.
type UpkeepSettings struct{}

type upkeepState struct {
	routes []native.Route
}

func (s *Settings) checkUpkeep() error { return nil }

func (s *server) buildUpkeep() error { return nil }
