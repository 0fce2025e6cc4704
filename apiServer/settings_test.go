package main

import (
	"testing"

	"hexad/internal/environment/environmenttest"
	"hexad/lib/daemon"
)

func TestSettingsAreDeclaredAsTheyMustBe(t *testing.T) {
	for _, mistake := range environmenttest.Mistakes(daemon.NewParser(new(settings), "apiServer", "")) {
		t.Error(mistake)
	}
}
