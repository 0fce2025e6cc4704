package local_test

import (
	"testing"

	"go.uber.org/goleak"

	"hexad/lib/bus"
	"hexad/lib/bus/bustest"
	"hexad/lib/bus/local"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestContract(t *testing.T) {
	bustest.Run(t, func(*testing.T) func() bus.Bus { return local.NewHub().Connect })
}
