// Package services gives tests the real RabbitMQ, Elasticsearch and outside programs they need.
//
// A test that asks for something absent is skipped, with a message that says how to get it.
// With HEXAD_REQUIRE_SERVICES=1 it fails instead. A service that is named but does not answer always fails the test.
package services

import (
	"crypto/rand"
	"net"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

const (
	rabbitMQVariable      = "HEXAD_TEST_RABBITMQ"
	elasticsearchVariable = "HEXAD_TEST_ES"
	requireVariable       = "HEXAD_REQUIRE_SERVICES"

	// patience is generous because tests share a loaded machine with the services.
	patience = time.Minute
)

// RabbitMQ returns the amqp:// URL of a running broker.
func RabbitMQ(t testing.TB) string {
	t.Helper()
	return service(t, "RabbitMQ", rabbitMQVariable)
}

// Elasticsearch returns the http:// URL of a running node, without a trailing slash.
func Elasticsearch(t testing.TB) string {
	t.Helper()
	return strings.TrimSuffix(service(t, "Elasticsearch", elasticsearchVariable), "/")
}

// Tool returns the path of an outside program, such as chromium, aws, rclone or restic.
// HEXAD_TEST_<NAME>, for example HEXAD_TEST_CHROMIUM, overrides the search of PATH.
func Tool(t testing.TB, name string) string {
	t.Helper()
	variable := "HEXAD_TEST_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
	if chosen := os.Getenv(variable); chosen != "" {
		path, err := exec.LookPath(chosen)
		if err != nil {
			t.Fatalf("%s: %v", variable, err)
		}
		return path
	}
	path, err := exec.LookPath(name)
	if err != nil {
		// Debian keeps servers such as nginx here, which only root has on its PATH.
		path, err = exec.LookPath("/usr/sbin/" + name)
	}
	if err != nil {
		absent(t, "needs "+name+": install it, or set "+variable+" to its path")
	}
	return path
}

// Namespace returns a NAMESPACE that no other test has: lower-case letters and digits.
// When the test ends, its indices and exchanges are deleted from whichever services are configured,
// so call it before starting the servers that use it.
func Namespace(t testing.TB) string {
	t.Helper()
	namespace := "test" + strings.ToLower(rand.Text()[:16])
	broker, search := os.Getenv(rabbitMQVariable), os.Getenv(elasticsearchVariable)
	t.Cleanup(func() {
		if search != "" {
			if err := deleteIndices(search, namespace); err != nil {
				t.Errorf("deleting the indices of namespace %s: %v", namespace, err)
			}
		}
		if broker != "" {
			if err := deleteExchanges(broker, namespace); err != nil {
				t.Errorf("deleting the exchanges of namespace %s: %v", namespace, err)
			}
		}
	})
	return namespace
}

func service(t testing.TB, name, variable string) string {
	t.Helper()
	address := os.Getenv(variable)
	if address == "" {
		absent(t, "needs "+name+`: scripts/services.sh start && eval "$(scripts/services.sh env)"`)
	}
	parsed, err := url.Parse(address)
	if err != nil || parsed.Port() == "" {
		t.Fatalf("%s must be a URL with a host and a port", variable)
	}
	conn, err := net.DialTimeout("tcp", parsed.Host, patience)
	if err != nil {
		t.Fatalf("%s names a %s that does not answer: %v", variable, name, err)
	}
	_ = conn.Close()
	return address
}

func absent(t testing.TB, message string) {
	t.Helper()
	if os.Getenv(requireVariable) == "1" {
		t.Fatalf("%s (%s=1 forbids skipping)", message, requireVariable)
	}
	t.Skip(message)
}
