package environment

import (
	"regexp"
	"slices"
	"strings"
)

const ownPrefix = "HEXAD_"

// secretNames and plainNames are the settings of all programs together. No program
// links the others' declarations, yet several may share one env file. Each program's
// tests hold its declarations to these lists: see package environmenttest.
func secretNames() []string {
	return strings.Fields(`
		ADMIN_KEY CLUSTER_SECRET ES_SERVER PREVIOUS_ADMIN_KEY RABBITMQ_SERVER
		HEXAD_KEY HEXAD_NEW_SECRET HEXAD_SERVER`)
}

func plainNames() []string {
	return strings.Fields(`
		ADVERTISE_ADDRESS ALLOWED_HOSTS ALLOW_ANONYMOUS BACKUP_INTERVAL BACKUP_KEEP BUCKETS BUFFER_MEMORY
		CAPACITY DATA_TLS DRAIN_TIMEOUT ES_REPLICAS ES_SHARDS FORMAT_LEVEL GC_GRACE GC_INTERVAL HISTORY LISTEN_ADDRESS LOG_FORMAT
		LOG_LEVEL MAX_REQUESTS MULTIPART_EXPIRY NAMESPACE PPROF_ADDRESS RACK REBALANCE_INTERVAL REBUILD_CATALOG REPAIR_DELAY
		REPAIR_INTERVAL REPAIR_RATE RETENTION_INTERVAL S3_ADDRESS S3_DOMAIN SCRUB_INTERVAL SCRUB_RATE
		STALL_TIMEOUT STORAGE_ROOT SURVIVE TEMP_EXPIRY TLS_CA TLS_CERT TLS_KEY UPKEEP UPKEEP_LEASE UPKEEP_RETRY
		UPKEEP_SHARE UPLOAD_EXPIRY VOLUME_SIZE WRITE_QUORUM ZONE
		HEXAD_CA HEXAD_DIR HEXAD_PARALLEL HEXAD_RETRY HEXAD_STALL`)
}

// Names lists every variable that some program of Hexad reads.
func Names() []string {
	names := slices.Concat(secretNames(), plainNames())
	for _, name := range secretNames() {
		names = append(names, name+fileSuffix)
	}
	return names
}

// setByTools reports a variable that has Hexad's name in it for another reason.
func setByTools(name, value string) bool {
	const (
		// These belong to the project's own tests and scripts.
		project = `HEXAD_((TEST|CI|MODEL|FAULT|SERVICES|CLUSTER_(DIR|PORT)|REQUIRE|RACE)(_.*)?|` +
			`ALL_CLIENTS|BIN|CLOCK_SKEW|DATA_DIRS|FAULTS|JOURNAL_SEAL_(AGE|SIZE)|OTHER_SERVER|START_TWO|STOP_TWO|THREE_NODES|TORTURE|VERSION)`
		// Kubernetes sets these for every service, and Docker for every link.
		injected = `.*_(SERVICE_HOST|SERVICE_PORT(_.*)?|PORT_\d+_(TCP|UDP|SCTP)(_.*)?)|HEXAD_(.*_)?ENV_.*`
	)
	return regexp.MustCompile(`^(`+project+`|`+injected+`)$`).MatchString(name) ||
		strings.HasSuffix(name, "_PORT") && strings.Contains(value, "://") ||
		strings.HasSuffix(name, "_NAME") && strings.HasPrefix(value, "/")
}

// counterpart is the setting that does what another product's variable does, or
// what a likely guess was meant to do.
func counterpart(name string) string {
	switch strings.TrimSuffix(name, fileSuffix) {
	case "MINIO_ROOT_USER", "MINIO_ROOT_PASSWORD", "MINIO_ACCESS_KEY", "MINIO_SECRET_KEY", "ADMIN_SECRET", "ADMIN_ACCESS_KEY",
		"ADMIN_SECRET_KEY", "ADMIN_API_KEY", "HEXAD_ROOT_USER", "HEXAD_ROOT_PASSWORD", "HEXAD_ADMIN_PASSWORD":
		return "ADMIN_KEY"
	case "OLD_ADMIN_KEY", "ADMIN_KEY_OLD":
		return "PREVIOUS_ADMIN_KEY"
	case "MINIO_DEFAULT_BUCKETS", "DEFAULT_BUCKETS", "CREATE_BUCKETS":
		return "BUCKETS"
	case "MINIO_ADDRESS":
		return "S3_ADDRESS"
	case "MINIO_DOMAIN":
		return "S3_DOMAIN"
	case "MINIO_VOLUMES":
		return "STORAGE_ROOT"
	case "RABBITMQ_URL", "AMQP_URL":
		return "RABBITMQ_SERVER"
	case "ES_URL", "ES_HOST", "ELASTICSEARCH_URL", "ELASTICSEARCH_HOSTS", "ELASTICSEARCH_SERVER":
		return "ES_SERVER"
	case "HEXAD_PORT", "HEXAD_LISTEN":
		return "LISTEN_ADDRESS"
	case "HEXAD_URL", "HEXAD_ENDPOINT", "HEXAD_HOST", "HEXAD_ADDRESS":
		return "HEXAD_SERVER"
	case "HEXAD_ACCESS_KEY", "HEXAD_SECRET_KEY", "HEXAD_API_KEY", "HEXAD_TOKEN", "HEXAD_SECRET":
		return "HEXAD_KEY"
	}
	return ""
}
