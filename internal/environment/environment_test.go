package environment_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	"hexad/internal/environment"
	"hexad/internal/environment/environmenttest"
	"hexad/internal/pasted/pastedtest"
	"hexad/internal/serverconfig"
)

const (
	secret = "hunter2-hunter2"
	key    = "admin:" + secret
)

type grammar struct {
	AdminKey      string            `env:"ADMIN_KEY" secret:"" help:"The key."`
	ClusterSecret string            `env:"CLUSTER_SECRET" secret:"" verbatim:"quotes"`
	NewSecret     string            `env:"HEXAD_NEW_SECRET" secret:"" verbatim:"blanks"`
	Key           string            `env:"HEXAD_KEY" secret:"" verbatim:"all"`
	Brokers       []string          `env:"RABBITMQ_SERVER" secret:""`
	Buckets       []string          `env:"BUCKETS"`
	Roots         []string          `env:"STORAGE_ROOT" placeholder:"DIR"`
	Dir           string            `env:"HEXAD_DIR" placeholder:"DIR"`
	Level         string            `env:"LOG_LEVEL" default:"info"`
	Grace         time.Duration     `env:"GC_GRACE"`
	Quorum        int               `env:"WRITE_QUORUM"`
	Replicas      *int              `env:"ES_REPLICAS"`
	Upkeep        bool              `env:"UPKEEP" negatable:""`
	Capacity      serverconfig.Size `env:"CAPACITY"`
	Prefix        string
}

type variables map[string]string

// use makes env the whole environment until the test ends.
func use(t *testing.T, env variables) {
	t.Helper()
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); name != "TMPDIR" {
			t.Setenv(name, "")
		}
	}
	for name, value := range env {
		t.Setenv(name, value)
	}
}

func parse(t *testing.T, env variables, args ...string) (got grammar, warnings string, err error) {
	t.Helper()
	use(t, env)
	cli, err := kong.Must(&got, environment.Options()...).Parse(args)
	if err == nil {
		warnings = strings.Join(environment.Warnings(cli), "\n")
	}
	if strings.Contains(fmt.Sprint(warnings, err), secret) {
		t.Errorf("the secret is shown: %s %v", warnings, err)
	}
	return got, warnings, err
}

func wantParsed(t *testing.T, want grammar, warning string, env variables, args ...string) {
	t.Helper()
	if want.Level == "" {
		want.Level = "info"
	}
	got, warnings, err := parse(t, env, args...)
	if err != nil || !reflect.DeepEqual(got, want) || !strings.Contains(warnings, warning) || warning == "" && warnings != "" {
		t.Errorf("%q %q:\ngot  %#v, %q, %v\nwant %#v, %q", env, args, got, warnings, err, want, warning)
	}
}

func wantRefused(t *testing.T, cause string, env variables, args ...string) {
	t.Helper()
	if _, _, err := parse(t, env, args...); err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("%q %q: got %v, want %q", env, args, err, cause)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestASecretFileInAnyForm(t *testing.T) {
	for _, text := range pastedtest.Saved(key) {
		file := pastedtest.File(t, text)
		wantParsed(t, grammar{AdminKey: key, ClusterSecret: key, NewSecret: key}, "",
			variables{"ADMIN_KEY": "", "ADMIN_KEY_FILE": file, "CLUSTER_SECRET_FILE": file + "\r", "HEXAD_NEW_SECRET_FILE": `"` + file + `"`})
	}
	for _, text := range pastedtest.Saved("amqp://a, amqp://b,\namqp://c\namqp://d") {
		wantParsed(t, grammar{Brokers: []string{"amqp://a", "amqp://b", "amqp://c", "amqp://d"}}, "", variables{"RABBITMQ_SERVER_FILE": pastedtest.File(t, text)})
	}
}

func TestASecretBehindLinksOrAPipe(t *testing.T) {
	mount := t.TempDir() // laid out as Kubernetes does
	check(t, os.Symlink(filepath.Dir(pastedtest.File(t, key+"\n")), filepath.Join(mount, "..data")))
	check(t, os.Symlink("..data/file", filepath.Join(mount, "key")))
	wantParsed(t, grammar{AdminKey: key}, "", variables{"ADMIN_KEY_FILE": filepath.Join(mount, "key")})

	reader, writer, err := os.Pipe()
	check(t, err)
	defer reader.Close()
	fmt.Fprintln(writer, key)
	check(t, writer.Close())
	wantParsed(t, grammar{AdminKey: key}, "", variables{"ADMIN_KEY_FILE": fmt.Sprint("/dev/fd/", reader.Fd())})
}

func TestASlipNeverLeavesASecretUnset(t *testing.T) {
	dir, good := t.TempDir(), pastedtest.File(t, key)
	check(t, os.Symlink("gone", dir+"/link"))
	check(t, syscall.Mkfifo(dir+"/pipe", 0o600))
	paths := map[string]string{
		dir: "is a directory", dir + "/missing": `missing", which does not exist`, dir + "/link": "is a link", dir + "/pipe": "is empty",
		good + "/below": "not a directory", "/dev/zero": "larger than", key: "not shown", "/" + secret: "not shown", " \r": "only blanks",
	}
	for text, cause := range map[string]string{
		"": "is empty", "\ufeff \r\n": "is empty", pastedtest.UTF16(""): "is empty", `""`: "only blanks", key + "\n" + key: "more than one line",
		key + "\xf6": "not text", key + "\x00": "not text", "ADMIN_KEY=" + key: "only the value", strings.Repeat(key, 4000): "larger than",
	} {
		paths[pastedtest.File(t, text)] = cause
	}
	if os.Geteuid() != 0 {
		check(t, os.WriteFile(dir+"/locked", []byte(key), 0))
		paths[dir+"/locked"] = "may not read"
	}
	for path, cause := range paths {
		wantRefused(t, cause, variables{"ADMIN_KEY_FILE": path})
		wantRefused(t, "ADMIN_KEY_FILE", variables{"ADMIN_KEY_FILE": path})
	}
	for _, name := range []string{"ADMIN_KEY", "CLUSTER_SECRET", "HEXAD_KEY", "RABBITMQ_SERVER"} {
		wantRefused(t, name+": it holds only blanks", variables{name: " \r"})
		wantRefused(t, "both "+name+" and "+name+"_FILE", variables{name: key, name + "_FILE": good})
	}
	wantRefused(t, "only blanks", variables{"ADMIN_KEY": `""`})
	wantRefused(t, "only blanks", nil, "--admin-key", "\n")
	wantRefused(t, "would cancel ADMIN_KEY_FILE", variables{"ADMIN_KEY_FILE": good}, "--admin-key=")
}

func TestAFlagWins(t *testing.T) {
	wantParsed(t, grammar{AdminKey: "a:b"}, "", variables{"ADMIN_KEY_FILE": pastedtest.File(t, key), "UPKEEP": "true"}, "--no-upkeep", "--admin-key", "a:b\r")
	wantParsed(t, grammar{}, "", variables{"ADMIN_KEY": key}, "--admin-key=")
	wantParsed(t, grammar{Upkeep: true, Prefix: " 'not a setting' "}, "", nil, "--upkeep", "--prefix", " 'not a setting' ")
}

func TestHelpNamesTheFileAndShowsNoSecret(t *testing.T) {
	use(t, variables{"ADMIN_KEY": key, "CLUSTER_SECRET_FILE": pastedtest.File(t, secret), "HEXAD_KEY_FILE": "/missing/file"})
	var help bytes.Buffer
	_, err := kong.Must(new(grammar), append(environment.Options(), kong.Writers(&help, &help), kong.Exit(func(int) {}))...).Parse([]string{"--help"})
	if text := help.String(); err != nil || !strings.Contains(text, "$ADMIN_KEY_FILE") || strings.Contains(text, secret) || strings.Contains(text, "LOG_LEVEL_FILE") {
		t.Errorf("%v\n%s", err, text)
	}
}

func TestPastedValues(t *testing.T) {
	want := grammar{
		AdminKey: key, Brokers: []string{"amqp://a", "amqp://b"}, Buckets: []string{"a", "b"}, Roots: []string{"/no/a", "/no/b"}, Dir: "/no/a, b",
		Level: "warn", Grace: time.Hour, Quorum: 4, Replicas: new(2), Upkeep: true,
	}
	for _, form := range []string{"%s", "%s\r", " %s \r\n", "\ufeff%s", `"%s"`, "'%s'\r"} {
		env := variables{
			"ADMIN_KEY": key, "RABBITMQ_SERVER": "amqp://a, amqp://b", "BUCKETS": "a , ,b,", "STORAGE_ROOT": "/no/a, /no/b", "HEXAD_DIR": "/no/a, b",
			"LOG_LEVEL": "warn", "GC_GRACE": "1h", "WRITE_QUORUM": "4", "ES_REPLICAS": "2", "UPKEEP": "True",
		}
		for name, value := range env {
			env[name] = fmt.Sprintf(form, value)
		}
		wantParsed(t, want, "", env)
	}
	wantParsed(t, grammar{Buckets: []string{"a", "b,c"}, Roots: []string{"a", "", "b"}}, "", variables{"BUCKETS": `"a", "b\,c"`, "STORAGE_ROOT": "a, ,b"})
	wantParsed(t, grammar{ClusterSecret: secret, NewSecret: secret}, "", variables{"CLUSTER_SECRET": " " + secret + "\r", "HEXAD_NEW_SECRET": "\ufeff" + secret + " \r\n"})
	wantParsed(t, grammar{}, "", variables{"LOG_LEVEL": "\r", "WRITE_QUORUM": `""`, "BUCKETS": " ", "ADMIN_KEY_FILE": ""})
	wantRefused(t, "WRITE_QUORUM", variables{"WRITE_QUORUM": "5 # shards"})
}

// Something stored, or a server that is not upgraded yet, may hold such a value.
func TestValuesThatWereValidAsGivenKeepTheirMeaning(t *testing.T) {
	for value, warning := range map[string]string{`"` + secret + `"`: "in quotes", "\ufeff" + secret: "invisible", secret + " # note": "comment", pastedtest.File(t, "x"): "CLUSTER_SECRET_FILE"} {
		wantParsed(t, grammar{ClusterSecret: value}, warning, variables{"CLUSTER_SECRET": value})
	}
	wantParsed(t, grammar{AdminKey: key + "\u200b"}, "invisible", variables{"ADMIN_KEY": key + "\u200b"})
	wantParsed(t, grammar{AdminKey: `admin:"` + secret + `"`}, "", variables{"ADMIN_KEY": `admin:"` + secret + `"`})
	wantParsed(t, grammar{NewSecret: secret + " "}, "blank", variables{"HEXAD_NEW_SECRET": secret + " "})
	wantParsed(t, grammar{Dir: "store # note"}, "comment", variables{"HEXAD_DIR": "store # note"})
	wantParsed(t, grammar{Capacity: 500}, "only 500 bytes", variables{"CAPACITY": "500"})
	wantParsed(t, grammar{Key: key + " "}, "", variables{"HEXAD_KEY": key + " "})

	t.Chdir(t.TempDir())
	for _, dir := range []string{"store\r", "store", " b", `"c`} {
		check(t, os.Mkdir(dir, 0o700))
	}
	wantParsed(t, grammar{Dir: "store\r"}, `"store\r"`, variables{"HEXAD_DIR": "store\r"})
	wantParsed(t, grammar{Roots: []string{"a", " b"}}, `" b"`, variables{"STORAGE_ROOT": "a, b"})
	wantParsed(t, grammar{Roots: []string{`"c`, `d"`}}, "STORAGE_ROOT", variables{"STORAGE_ROOT": `"c,d"`})
}

func TestDurations(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"0": 0, "-1s": -time.Second, "1.5h": 90 * time.Minute, "100us": 100 * time.Microsecond, "7d": 7 * day, "1H": time.Hour, "1.5D": 36 * time.Hour,
		"1w1d12h": 8*day + 12*time.Hour, "1h 30m": 90 * time.Minute, "10 min": 10 * time.Minute, "2\u00a0Days": 2 * day, "1y": 365 * day, "1d1ms": day + time.Millisecond,
	} {
		wantParsed(t, grammar{Grace: want}, "", variables{"GC_GRACE": text})
	}
	for text, cause := range map[string]string{
		"3600": "without a unit", "1h30": "without a unit", "1,5h": "comma", "1M": "minutes or months", "1H30M": "minutes or months",
		"1mo": "unknown unit", "300y": "too long", "01:30:00": "without a unit", "PT1H": "not a time", "-1d": "not a time",
	} {
		wantRefused(t, cause, variables{"GC_GRACE": text})
		wantRefused(t, cause, nil, "--grace="+text)
	}
}

func TestMistakesInDeclarationsAreFound(t *testing.T) {
	var careless struct {
		Keys   string `env:"ENCRYPTION_KEYS"`
		Search string `env:"ES_SERVER" placeholder:"URL"`
		Colour string `env:"COLOUR"`
		TLSKey string `env:"TLS_KEY" placeholder:"FILE"`
	}
	got := environmenttest.Mistakes(kong.Must(&careless))
	if len(got) != 3 || !strings.Contains(got[0], "lacks the tag") || !strings.Contains(got[1], "lacks the tag") || !strings.Contains(got[2], "not listed") {
		t.Errorf("%q", got)
	}
}
