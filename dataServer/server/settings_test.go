package server

import (
	"testing"

	"hexad/internal/environment/environmenttest"
	"hexad/lib/daemon"
)

func TestSettingsAreDeclaredAsTheyMustBe(t *testing.T) {
	for _, mistake := range environmenttest.Mistakes(daemon.NewParser(new(commandLine), name, "")) {
		t.Error(mistake)
	}
}
