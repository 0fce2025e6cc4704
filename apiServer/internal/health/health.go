// Package health says which paths are health probes. Besides the native API's two there
// are MinIO's, which load balancers are already set up with.
package health

import "time"

// Patience keeps a probe from hanging on what it is there to report.
const Patience = 3 * time.Second

// AsksIfLive reports whether a path asks only that the process runs.
func AsksIfLive(path string) bool { return path == "/healthz" || path == "/minio/health/live" }

// AsksIfReady reports whether a path asks if a write would be taken now.
func AsksIfReady(path string) bool {
	return path == "/readyz" || path == "/minio/health/ready" || path == "/minio/health/cluster"
}
