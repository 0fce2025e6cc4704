package s3clients

import (
	"regexp"
	"strings"
	"testing"
)

const manual = "../../docs/s3.md"

func TestManualHasTheNginxConfiguration(t *testing.T) {
	if !strings.Contains(readFile(t, manual), "```nginx\n"+readFile(t, nginxFile)+"```\n") {
		t.Error("docs/s3.md does not show deploy/nginx.conf as it is")
	}
}

func TestManualHasThePinnedVersions(t *testing.T) {
	text := readFile(t, manual)
	for client, pin := range map[string]struct{ file, before string }{
		"aws-sdk-go-v2":           {"../../go.mod", "aws-sdk-go-v2/service/s3 v"},
		"minio-go":                {"../../go.mod", "minio-go/v7 v"},
		"boto3":                   {"python/requirements.txt", "boto3=="},
		"minio-py":                {"python/requirements.txt", "minio=="},
		"Apache Libcloud":         {"python/requirements.txt", "apache-libcloud=="},
		"s3cmd":                   {"python/requirements.txt", "s3cmd=="},
		"AWS SDK for JavaScript":  {"javascript/package.json", `client-s3": "`},
		"AWS SDK for Java 1.x":    {"java/pom.xml", `>aws-java-sdk-s3</artifactId>\s*<version>`},
		"AWS SDK for Java 2.x":    {"java/pom.xml", `>s3</artifactId>\s*<version>`},
		"OpenTofu's S3 backend":   {openTofuPins, "opentofu="},
		"OpenTofu's AWS provider": {openTofuPins, "terraform-provider-aws="},
	} {
		found := regexp.MustCompile(pin.before + "([0-9.]+)").FindStringSubmatch(readFile(t, pin.file))
		if found == nil {
			t.Errorf("%s pins no version of %s", pin.file, client)
		} else if row := "| " + client + " | " + found[1] + " |"; !strings.Contains(text, row) {
			t.Errorf("docs/s3.md lacks the row %q", row)
		}
	}
}
