package elastic

import (
	"testing"

	"go.uber.org/goleak"

	"hexad/lib/catalog"
	"hexad/lib/catalog/catalogtest"
	"hexad/test/services"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func open(t testing.TB, config Config) *Catalog {
	t.Helper()
	c, err := New(config)
	catalogtest.Check(t, err)
	t.Cleanup(func() { catalogtest.Check(t, c.Close()) })
	return c
}

func pairs(shards int) catalogtest.Opener {
	return func(t testing.TB) (catalog.Catalog, catalog.Catalog) {
		config := Config{Servers: []string{services.Elasticsearch(t)}, Namespace: services.Namespace(t), Shards: shards}
		return open(t, config), open(t, config)
	}
}

func TestContract(t *testing.T) { catalogtest.Run(t, pairs(2)) }

func BenchmarkRates(b *testing.B) { catalogtest.MeasureRates(b, pairs(1)) }

func BenchmarkOneName(b *testing.B) { catalogtest.MeasureOneName(b, pairs(1)) }

func BenchmarkListing(b *testing.B) { catalogtest.MeasureListing(b, pairs(1)) }
