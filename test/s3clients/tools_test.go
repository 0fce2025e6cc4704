package s3clients

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hexad/test/harness"
	"hexad/test/services"
)

func TestAWSCLI(t *testing.T) {
	t.Parallel()
	path, server, tree := services.Tool(t, "aws"), serve(t, nil), files()
	run, source, back := newTool(t, path, "AWS_MAX_ATTEMPTS=1"), writeTree(t, tree), t.TempDir()
	aws := func(arguments ...string) string {
		return run(append([]string{"--endpoint-url", "http://" + server.S3Address, "s3"}, arguments...)...)
	}
	aws("mb", "s3://cli")
	aws("sync", source, "s3://cli/tree")
	if again := aws("sync", "--size-only", source, "s3://cli/tree"); again != "" {
		t.Errorf("a second sync finds work:\n%s", again)
	}
	aws("cp", "s3://cli/tree/large.bin", "s3://cli/tree/copied.bin")
	tree["copied.bin"] = tree["large.bin"]
	aws("sync", "s3://cli/tree", back)
	wantTree(t, back, tree)

	versions, err := server.Versions(t.Context(), "cli/tree/copied.bin")
	if err != nil || len(versions) != 1 || !strings.HasPrefix(versions[0].Hash, "parts:") {
		t.Errorf("the copy was not made in parts: %v, %v", versions, err)
	}
	link := strings.TrimSpace(aws("presign", "s3://cli/tree/plus+sign"))
	anyone := harness.Client{URL: link, HTTP: server.HTTP}
	if answer, err := anyone.Expect(t.Context(), http.StatusOK, http.MethodGet, "", nil); err != nil || !bytes.Equal(answer.Body, tree["plus+sign"]) {
		t.Errorf("the presigned URL gives %v, %v", answer, err)
	}
	aws("rb", "--force", "s3://cli")
}

func TestRclone(t *testing.T) {
	t.Parallel()
	path, server, tree := services.Tool(t, "rclone"), serve(t, nil), files()
	rclone := newTool(t, path, "RCLONE_CONFIG=/dev/null", "RCLONE_RETRIES=1", "RCLONE_LOW_LEVEL_RETRIES=1", "RCLONE_S3_UPLOAD_CUTOFF=5M",
		"RCLONE_CONFIG_HEXAD_TYPE=s3", "RCLONE_CONFIG_HEXAD_PROVIDER=Other", "RCLONE_CONFIG_HEXAD_ENDPOINT=http://"+server.S3Address,
		"RCLONE_CONFIG_HEXAD_ACCESS_KEY_ID="+keyID, "RCLONE_CONFIG_HEXAD_SECRET_ACCESS_KEY="+secret)
	source, back := writeTree(t, tree), t.TempDir()
	rclone("sync", source, "hexad:rclone")
	rclone("check", source, "hexad:rclone")

	tree["plain.txt"] = []byte("changed")
	must(t, os.WriteFile(filepath.Join(source, "plain.txt"), tree["plain.txt"], 0o600))
	delete(tree, "100%")
	must(t, os.Remove(filepath.Join(source, "100%")))
	rclone("sync", source, "hexad:rclone")
	rclone("check", "--download", source, "hexad:rclone")
	rclone("sync", "hexad:rclone", "hexad:second")
	rclone("sync", "hexad:second", back)
	wantTree(t, back, tree)
	rclone("purge", "hexad:rclone")
	if left := rclone("lsf", "hexad:"); left != "second/\n" {
		t.Errorf("the buckets are %q", left)
	}
}

func TestRestic(t *testing.T) {
	t.Parallel()
	path, server, tree := services.Tool(t, "restic"), serve(t, nil), files()
	restic := newTool(t, path, "RESTIC_REPOSITORY=s3:http://"+server.S3Address+"/restic", "RESTIC_PASSWORD=password")
	source, back := writeTree(t, tree), t.TempDir()
	restic("init")
	restic("backup", source)
	restic("check", "--read-data")
	restic("restore", "latest", "--target", back)
	wantTree(t, filepath.Join(back, source), tree)
}
