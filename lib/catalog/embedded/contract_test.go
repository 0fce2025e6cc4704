package embedded

import (
	"testing"

	"hexad/internal/slot/slottest"
	"hexad/lib/catalog"
	"hexad/lib/catalog/catalogtest"
)

func openPair(t testing.TB) (catalog.Catalog, catalog.Catalog) {
	c, err := Open(t.TempDir(), nil)
	catalogtest.Check(t, err)
	t.Cleanup(func() { catalogtest.Check(t, c.Close()) })
	return c, c
}

func TestContract(t *testing.T) { catalogtest.Run(t, openPair) }

func TestSlotContract(t *testing.T) {
	slottest.Run(t, func(t testing.TB) (slottest.Catalog, slottest.Catalog) {
		c, _ := openPair(t)
		return c.(*Catalog), c.(*Catalog)
	})
}

func BenchmarkRates(b *testing.B) { catalogtest.MeasureRates(b, openPair) }

func BenchmarkListing(b *testing.B) { catalogtest.MeasureListing(b, openPair) }
