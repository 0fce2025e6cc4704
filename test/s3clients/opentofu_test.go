package s3clients

import (
	"bytes"
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"hexad/test/harness"
	"hexad/test/services"
)

const openTofuPins = "opentofu/versions.txt"

// newOpenTofu returns the program in a directory of its own, which holds one configuration file.
func newOpenTofu(t *testing.T, via route, configuration string) program {
	t.Helper()
	path := filepath.Join(services.Clients(t, "opentofu", openTofuPins), "env/bin/tofu")
	// AWS_ENDPOINT_URL covers every Amazon service, so no request can leave this machine.
	tofu := newProgram(t, via, path, "AWS_ENDPOINT_URL="+via.url(), "CHECKPOINT_DISABLE=1", "TF_CLI_ARGS=-no-color")
	must(t, os.WriteFile(filepath.Join(tofu.home, "main.tf"), []byte(readFile(t, configuration)), 0o600))
	return tofu
}

func TestOpenTofuBackend(t *testing.T) {
	t.Parallel()
	server := serve(t, nil)
	eachRoute(t, server, func(t *testing.T, via route) {
		const key = "team a/état.tfstate"
		ctx, bucket := t.Context(), "state-"+via.name
		one, other := newOpenTofu(t, via, "opentofu/state.tf"), newOpenTofu(t, via, "opentofu/state.tf")
		_, err := server.S3(server.S3Address).CreateBucket(ctx, &s3.CreateBucketInput{Bucket: &bucket})
		must(t, err)
		one.run("init", "-backend-config=bucket="+bucket)
		other.run("init", "-backend-config=bucket="+bucket)

		approve := holdLock(t, one, server, bucket+"/"+key+".tflock", "-var=colour=red")
		refusal, err := other.command("apply", "-auto-approve", "-var=colour=blue").CombinedOutput()
		if err == nil {
			t.Error("a second apply got the lock too")
		}
		// The operation is read from the first one's lock.
		wantText(t, "the second apply's output", string(refusal), "Error acquiring the state lock", "PreconditionFailed", "OperationTypeApply")
		approve()
		other.run("plan", "-detailed-exitcode", "-var=colour=red")

		// A workspace is found by listing. This one's state is written natively.
		state, err := server.Get(ctx, bucket+"/"+key, 0)
		must(t, err)
		_, err = server.Put(ctx, bucket+"/env:/native/"+key, bytes.ReplaceAll(state, []byte(`"red"`), []byte(`"green"`)))
		must(t, err)
		other.run("workspace", "select", "native")
		if colour := other.run("output", "-raw", "colour"); colour != "green" {
			t.Errorf("the native state has the colour %q", colour)
		}
		one.run("workspace", "delete", "-force", "native")
		left, err := server.S3(server.S3Address).ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: &bucket})
		must(t, err)
		if len(left.Contents) != 1 || *left.Contents[0].Key != key {
			t.Errorf("the bucket holds %d objects, want only the state", len(left.Contents))
		}
	})
}

// holdLock starts an apply, which keeps the lock while it waits for approval. approve lets it finish.
func holdLock(t *testing.T, tofu program, server *harness.Server, lock string, arguments ...string) (approve func()) {
	t.Helper()
	var output strings.Builder
	apply := tofu.command(append([]string{"apply"}, arguments...)...)
	apply.Stdout, apply.Stderr = &output, &output
	input, err := apply.StdinPipe()
	must(t, err)
	must(t, apply.Start())
	ended := make(chan struct{})
	var failure error
	go func() {
		defer close(ended)
		failure = apply.Wait()
	}()
	t.Cleanup(func() { <-ended })
	harness.Eventually(t, func(ctx context.Context) error {
		select {
		case <-ended:
			t.Fatalf("apply ended without approval: %v\n%s", failure, &output)
		default:
		}
		_, err := server.Get(ctx, lock, 0)
		return err
	})
	return func() {
		t.Helper()
		_, err := io.WriteString(input, "yes\n")
		must(t, err)
		if <-ended; failure != nil {
			t.Fatalf("apply: %v\n%s", failure, &output)
		}
	}
}
