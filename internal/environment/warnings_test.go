package environment_test

import (
	"fmt"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"hexad/internal/environment"
)

// warningsOf is what a program with these settings says of an environment.
func warningsOf(t *testing.T, settings []string, env variables) []string {
	t.Helper()
	var fields []reflect.StructField
	for _, name := range settings {
		tag := fmt.Sprintf("env:%q", name)
		if slices.Contains(environment.Names(), name+"_FILE") {
			tag += ` secret:""`
		}
		if !strings.HasSuffix(name, "_FILE") {
			fields = append(fields, reflect.StructField{Name: name, Type: reflect.TypeFor[string](), Tag: reflect.StructTag(tag)})
		}
	}
	use(t, env)
	cli, err := kong.Must(reflect.New(reflect.StructOf(fields)).Interface(), environment.Options()...).Parse(nil)
	check(t, err)
	return environment.Warnings(cli)
}

func TestAMisspeltNameGetsTheNearest(t *testing.T) {
	for want, names := range map[string][]string{
		"ADMIN_KEY": {
			"ADMIN_KEYS", "HEXAD_ADMIN_KEY", "admin_key", "ADMINKEY", "admin-key", "AMDIN_KEY", "KEY_ADMIN", "ADMIN_KEY ", "\ufeffADMIN_KEY",
			"export ADMIN_KEY", "HEXAD_ADMIN_KYE", "MINIO_ROOT_USER", "MINIO_ROOT_PASSWORD_FILE", "MINIO_ACCESS_KEY",
		},
		"ADMIN_KEY_FILE":  {"ADMIN_KEYFILE", "ADMIN_KEY_PATH", "ADMIN_KEY__FILE", "HEXAD_ADMIN_KEY_FILE", "ADMIN_KEY_FLIE", "ADMIN_KEYS_FILE"},
		"S3_ADDRESS":      {"S3_ADRESS", "S3_ADRES", "S3_ADDR", "HEXAD_S3_ADDRESS"}, //nolint:misspell // on purpose
		"LOG_LEVEL":       {"LOG_LEVEL_FILE", "LOGLEVEL", "HEXAD_LOG_LEVEL"},
		"TLS_KEY":         {"TLS_KEY_FILE"},
		"TLS_CERT":        {"TLS_CRT", "TLS_CERTIFICATE", "TLS_CERT_PATH"},
		"BUCKETS":         {"BUCKET", "BUCKETS_FILE", "MINIO_DEFAULT_BUCKETS"},
		"RABBITMQ_SERVER": {"RABBITMQ_SERVERS", "RABBIT_MQ_SERVER", "RABBITMQ_URL"},
		"ZONE":            {"ZONES", "HEXAD_ZONE"},
		"LISTEN_ADDRESS":  {"HEXAD_PORT", "LISTEN_ADDR"},
		"HEXAD_KEY":       {"HEXAD_KEYS", "HEXDA_KEY", "hexad_key", "HEXAD_ACCESS_KEY"},
		"HEXAD_SERVER":    {"HEXAD_SEVER", "HEXAD_URL"},
		"HEXAD_CA":        {"HEXAD_CA_FILE"},
		"HEXAD_RETRY":     {"HEXAD_RETRIES"},
	} {
		for _, name := range names {
			got := warningsOf(t, environment.Names(), variables{name: secret})
			if len(got) != 1 || !strings.Contains(got[0]+" ", "nearest one is "+want+" ") || strings.Contains(got[0], secret) ||
				!strings.Contains(got[0], strings.TrimPrefix(name, "\ufeff")) || strings.Contains(got[0], "authentication is off") != strings.HasPrefix(want, "ADMIN_KEY") {
				t.Errorf("%q: got %q, want %s", name, got, want)
			}
		}
	}
	if got := warningsOf(t, nil, variables{"HEXAD_\x1b[2J": "1"}); len(got) != 1 || strings.Contains(got[0], "\x1b") {
		t.Errorf("%q", got)
	}
}

func TestOrdinaryEnvironmentsGetNoWarning(t *testing.T) {
	env := variables{"HEXAD_PORT": "tcp://10.0.0.1:12345", "HEXAD_API_PORT": "tcp://10.0.0.1:12345", "HEXAD_NAME": "/web/hexad", "ADMIN_KEYS": ""}
	for name := range strings.FieldsSeq(`
		PATH HOME USER LANG TERM TZ PWD HOSTNAME PORT CI _ LOGNAME KEY SERVER DIR HTTPS_PROXY no_proxy SSL_CERT_FILE SSL_KEY GOGC GOMAXPROCS
		AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY AWS_REGION AWS_ENDPOINT_URL_S3 S3_BUCKET S3_ENDPOINT S3_REGION BUCKET_NAME
		ES_JAVA_OPTS ES_HOME ES_PATH_CONF ES_TMPDIR ES_PORT ES_SERVICE ELASTIC_PASSWORD
		RABBITMQ_DEFAULT_USER RABBITMQ_DEFAULT_PASS RABBITMQ_NODENAME RABBITMQ_PASSWORD RABBITMQ_CONFIG_FILE RABBITMQ_SERVICE
		RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS RABBITMQ_SERVER_START_ARGS RABBITMQ_SERVICE_HOST RABBITMQ_PORT_5672_TCP_ADDR
		KUBERNETES_SERVICE_HOST HEXAD_SERVICE_HOST HEXAD_SERVICE_PORT HEXAD_SERVICE_PORT_S3 HEXAD_PORT_12345_TCP HEXAD_PORT_12345_TCP_PROTO
		HEXAD_DATA_0_SERVICE_HOST HEXAD_S3_PORT_9000_TCP_ADDR HEXAD_ENV_LOG_LEVEL POD_NAMESPACE CLUSTER_NAME CLUSTER_ID
		HEXAD_TEST_ES HEXAD_TEST_RABBITMQ HEXAD_BIN HEXAD_VERSION HEXAD_REQUIRE_SERVICES HEXAD_SERVICES_DIR HEXAD_CLUSTER_PORT HEXAD_FAULTS
		HEXAD_CLOCK_SKEW HEXAD_OTHER_SERVER RCLONE_CONFIG_HEXAD_ENDPOINT API1_PORT
		IP_ADDRESS MAC_ADDRESS DB_SERVER WS_SERVER AD_DOMAIN API_KEY TLS_CN DATA_DIR LOG_DIR LOG_FILE RUST_LOG RACK_ENV PACK NONE TIMEZONE
		ADMIN_USER ADMIN_EMAIL MAX_RETRIES BACKUP_DIR STORAGE_ROOM_ID CREDENTIALS_DIRECTORY STATE_DIRECTORY LISTEN_FDS MEMORY_PRESSURE_WATCH`) {
		env[name] = "1"
	}
	if got := warningsOf(t, environment.Names(), env); got != nil {
		t.Errorf("%q", got)
	}
}

func TestTheProjectsOwnVariablesGetNoWarning(t *testing.T) {
	env := variables{}
	for _, path := range []string{"docs/testing.md", "docs/faults.md", ".ci/run", "Makefile"} {
		text, err := os.ReadFile("../../" + path)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range regexp.MustCompile(`HEXAD_[A-Z_]*[A-Z]\b`).FindAllString(string(text), -1) {
			env[name] = "1"
		}
	}
	if got := warningsOf(t, environment.Names(), env); got != nil || env["HEXAD_CI_TURN"] == "" {
		t.Errorf("%q from %v", got, env)
	}
}

func TestOtherProgramsSettingsGetNoWarning(t *testing.T) {
	shared := variables{"MINIO_ROOT_USER": "1", "ADMIN_KEYS": "1", "log_level": "1"}
	for _, name := range environment.Names() {
		shared[name] = "1"
	}
	if got := warningsOf(t, []string{"HEXAD_CA"}, shared); got != nil {
		t.Errorf("%q", got)
	}
	if got := warningsOf(t, []string{"ADMIN_KEY"}, variables{"MINIO_ROOT_USER": "1", "ADMIN_KEY": key}); got != nil {
		t.Errorf("%q", got)
	}
}
