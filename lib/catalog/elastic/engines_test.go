//go:build engines

package elastic

import (
	"testing"

	"hexad/lib/catalog/catalogtest"
)

func TestContractBehindBarrier(t *testing.T) { catalogtest.Run(t, pairsBehindBarrier) }
