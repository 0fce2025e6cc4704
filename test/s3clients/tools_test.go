package s3clients

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hexad/test/services"
)

func wantText(t *testing.T, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%s lacks %q:\n%s", what, part, text)
		}
	}
}

func TestAWSCLI(t *testing.T) {
	t.Parallel()
	path, server := services.Tool(t, "aws"), serve(t, nil)
	eachRoute(t, server, func(t *testing.T, via route) {
		cli, tree, bucket := newProgram(t, via, path), files(), "cli-"+via.name
		aws := func(arguments ...string) string {
			return cli.run(append([]string{"--endpoint-url", via.url(), "s3"}, arguments...)...)
		}
		local, back, remote := writeTree(t, tree), t.TempDir(), "s3://"+bucket+"/tree"
		aws("mb", "s3://"+bucket)
		aws("sync", "--metadata", "file_name=x", local, remote)
		if again := aws("sync", "--size-only", "--page-size", "7", local, remote); again != "" {
			t.Errorf("a second sync finds work:\n%s", again)
		}
		aws("cp", remote+"/large.bin", remote+"/copied.bin")
		tree["copied.bin"] = tree["large.bin"]
		tree["native"] = putNatively(t, server, bucket+"/tree/native")
		aws("sync", remote, back)
		wantTree(t, back, tree)
		wantParts(t, server, bucket+"/tree/copied.bin")
		via.wantLink(t, aws("presign", remote+"/plus+sign"), tree["plus+sign"])
		aws("rb", "--force", "s3://"+bucket)
	})
}

func TestRclone(t *testing.T) {
	t.Parallel()
	path, server := services.Tool(t, "rclone"), serve(t, nil)
	eachRoute(t, server, func(t *testing.T, via route) {
		rclone := newProgram(t, via, path, "RCLONE_CONFIG=/dev/null", "RCLONE_RETRIES=1", "RCLONE_LOW_LEVEL_RETRIES=1",
			"RCLONE_S3_UPLOAD_CUTOFF=5M", "RCLONE_S3_LIST_CHUNK=7",
			"RCLONE_CONFIG_HEXAD_TYPE=s3", "RCLONE_CONFIG_HEXAD_PROVIDER=Other", "RCLONE_CONFIG_HEXAD_ENDPOINT="+via.url(),
			"RCLONE_CONFIG_HEXAD_ACCESS_KEY_ID="+keyID, "RCLONE_CONFIG_HEXAD_SECRET_ACCESS_KEY="+secret).run
		tree := files()
		local, back := writeTree(t, tree), t.TempDir()
		rclone("sync", local, "hexad:rclone")
		rclone("check", local, "hexad:rclone")
		wantParts(t, server, "rclone/large.bin")

		tree["plain.txt"] = []byte("changed")
		must(t, os.WriteFile(filepath.Join(local, "plain.txt"), tree["plain.txt"], 0o600))
		delete(tree, "100%")
		must(t, os.Remove(filepath.Join(local, "100%")))
		rclone("sync", local, "hexad:rclone")
		rclone("check", "--download", local, "hexad:rclone")
		tree["native"] = putNatively(t, server, "rclone/native")
		rclone("sync", "hexad:rclone", "hexad:second")
		rclone("sync", "hexad:second", back)
		wantTree(t, back, tree)
		via.wantLink(t, rclone("link", "hexad:rclone/native"), tree["native"])
		rclone("purge", "hexad:rclone")
		if left := rclone("lsf", "hexad:"); left != "second/\n" {
			t.Errorf("the buckets are %q", left)
		}
		rclone("purge", "hexad:second")
	})
}

func TestRestic(t *testing.T) {
	t.Parallel()
	path, server := services.Tool(t, "restic"), serve(t, nil)
	eachRoute(t, server, func(t *testing.T, via route) {
		tree, bucket := files(), "restic-"+via.name
		restic := newProgram(t, via, path, "RESTIC_REPOSITORY=s3:"+via.url()+"/"+bucket, "RESTIC_PASSWORD=password").run
		local, back := writeTree(t, tree), t.TempDir()
		restic("init")
		restic("backup", local)

		// restic reads only files of its own, so they are written once more, natively.
		stored, err := server.Versions(t.Context(), "")
		must(t, err)
		for _, version := range stored {
			if strings.HasPrefix(version.Name, bucket+"/") {
				data, err := server.Get(t.Context(), version.Name, 0)
				must(t, err)
				_, err = server.Put(t.Context(), version.Name, data)
				must(t, err)
			}
		}
		restic("check", "--read-data")
		restic("restore", "--no-cache", "latest", "--target", back)
		wantTree(t, filepath.Join(back, local), tree)
	})
}

func TestS3cmd(t *testing.T) {
	t.Parallel()
	path, server := pythonProgram(t, "s3cmd"), serve(t, nil)
	pages := fillPages(t, server)
	eachRoute(t, server, func(t *testing.T, via route) {
		tool, tree, bucket := newProgram(t, via, path), files(), "s3cmd-"+via.name
		delete(tree, "tab\there") // s3cmd would rename it
		settings := fmt.Sprintf("[default]\naccess_key = %s\nsecret_key = %s\nhost_base = %s\nhost_bucket = %[3]s\nuse_https = %t\nsignurl_use_https = %[4]t\n",
			keyID, secret, via.address, via.certificate != "")
		must(t, os.WriteFile(filepath.Join(tool.home, ".s3cfg"), []byte(settings), 0o600))
		// After a wrong checksum or a failed request s3cmd only warns, and goes on.
		s3cmd := func(arguments ...string) string {
			output, err := tool.command(arguments...).CombinedOutput()
			if text := strings.ReplaceAll(string(output), noMagic, ""); err != nil || strings.Contains(text, "WARNING") || strings.Contains(text, "ERROR") {
				t.Fatalf("s3cmd %q: %v\n%s", arguments, err, output)
			}
			return string(output)
		}
		local, back, remote := writeTree(t, tree)+"/", t.TempDir(), "s3://"+bucket+"/"
		s3cmd("mb", remote)
		s3cmd("sync", "--add-header=x-amz-meta-colour:dark red", local, remote)
		wantParts(t, server, bucket+"/large.bin")
		if again := s3cmd("sync", local, remote); again != "" {
			t.Errorf("a second sync finds work:\n%s", again)
		}
		s3cmd("cp", remote+"plus+sign", remote+"copied")
		tree["copied"] = tree["plus+sign"]
		wantText(t, "the copy's description", s3cmd("info", remote+"copied"), "x-amz-meta-colour: dark red")
		tree["native"] = putNatively(t, server, bucket+"/native")
		s3cmd("sync", remote, back+"/")
		wantTree(t, back, tree)
		via.wantLink(t, s3cmd("signurl", remote+"plus+sign", "+3600"), tree["plus+sign"])
		if listed := strings.Count(s3cmd("ls", "s3://pages"), "\n"); listed != len(pages) {
			t.Errorf("the listing has %d lines, want %d", listed, len(pages))
		}
		s3cmd("del", "--recursive", "--force", remote)
		s3cmd("rb", remote)
	})
}

// noMagic is s3cmd's warning on a machine without libmagic.
const noMagic = "WARNING: Module python-magic is not available"
