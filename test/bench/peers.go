package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"hexad/lib/content"
	"hexad/test/harness"
)

const openPolicy = `{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Principal":{"AWS":["*"]},` +
	`"Action":["s3:GetObject","s3:PutObject"],"Resource":["arn:aws:s3:::bench/*"]}]}`

// minio starts MinIO on six directories with two parity shards, as one process or six.
func (b *bench) minio(processes int) func(context.Context, *running) error {
	return func(ctx context.Context, r *running) error {
		first, err := b.ports.Range(processes)
		if err != nil {
			return err
		}
		disks := make([]string, 6)
		for i := range disks {
			if disks[i] = filepath.Join(r.dir, fmt.Sprint("disk", i)); processes > 1 {
				disks[i] = "http://" + loopback(first+i) + disks[i]
			}
		}
		key := aws.Credentials{AccessKeyID: "bench", SecretAccessKey: rand.Text()}
		for i := range processes {
			env := harness.Env{
				"MINIO_ROOT_USER": key.AccessKeyID, "MINIO_ROOT_PASSWORD": key.SecretAccessKey,
				"MINIO_STORAGE_CLASS_STANDARD": "EC:2", "MINIO_CI_CD": "1", "MINIO_UPDATE": "off", "MINIO_BROWSER": "off",
			}
			if err := r.launch(fmt.Sprint("minio", i), b.MinIO, env, append([]string{"server", "--address", loopback(first + i)}, disks...)...); err != nil {
				return err
			}
		}
		put := func(ctx context.Context, url, body string) error {
			return call(ctx, http.MethodPut, url, body, func(request *http.Request) error {
				hash := content.Sum([]byte(body)).Hex()
				request.Header.Set("X-Amz-Content-Sha256", hash)
				return v4.NewSigner().SignHTTP(ctx, key, request, hash, "s3", "us-east-1", time.Now())
			})
		}
		for i := range processes {
			health := "http://" + loopback(first+i) + "/minio/health/cluster"
			if err := harness.Await(ctx, func(ctx context.Context) error { return call(ctx, http.MethodGet, health, "", nil) }); err != nil {
				return err
			}
		}
		bucket := "http://" + loopback(first) + "/bench"
		r.url = bucket + "/"
		if err := harness.Await(ctx, func(ctx context.Context) error { return put(ctx, bucket, "") }); err != nil {
			return err
		}
		return harness.Await(ctx, func(ctx context.Context) error { return put(ctx, bucket+"?policy=", openPolicy) })
	}
}

// weed starts SeaweedFS with three copies: a master, three volume servers and a filer.
// Its S3 gateway has no way to ask for a sync.
func (b *bench) weed(synced, s3 bool) func(context.Context, *running) error {
	return func(ctx context.Context, r *running) error {
		port, err := b.ports.Range(6)
		if err != nil {
			return err
		}
		master, filer, front := port, port+4, port+5
		seeMaster := loopback(master)
		// Each server also takes the port 10,000 above its own, for gRPC. The S3
		// gateway does not find a filer that has another.
		launch := func(role string, port int, dirFlag string, args ...string) error {
			dir := filepath.Join(r.dir, fmt.Sprint(role, port))
			if err := os.Mkdir(dir, 0o755); err != nil {
				return err
			}
			common := []string{role, "-ip=127.0.0.1", "-ip.bind=127.0.0.1", fmt.Sprint("-port=", port), dirFlag + "=" + dir}
			return r.launch(fmt.Sprint(role, port), b.Weed, nil, append(common, args...)...)
		}
		if err := launch("master", master, "-mdir", "-telemetry=false", "-defaultReplication=002", "-peers=none", "-volumeSizeLimitMB=1024"); err != nil {
			return err
		}
		for i := 1; i <= 3; i++ {
			if err := launch("volume", port+i, "-dir", "-master="+seeMaster, "-max=32"); err != nil {
				return err
			}
		}
		args := []string{"-master=" + seeMaster}
		if s3 {
			args = append(args, "-s3", "-s3.ip.bind=127.0.0.1", fmt.Sprint("-s3.port=", front), "-s3.port.iceberg=0", "-s3.port.lance=0")
		}
		if err := launch("filer", filer, "-defaultStoreDir", args...); err != nil {
			return err
		}

		put := func(url, body string) error {
			return harness.Await(ctx, func(ctx context.Context) error { return call(ctx, http.MethodPut, url, body, nil) })
		}
		base := "http://" + loopback(filer)
		if err := put(base+"/bench/ready", string(harness.Random(1, 4096))); err != nil {
			return err
		}
		r.url = fmt.Sprintf("%s/bench/?fsync=%t", base, synced)
		if !s3 {
			return nil
		}
		r.url = "http://" + loopback(front) + "/bench/"
		return put("http://"+loopback(front)+"/bench", "")
	}
}

func loopback(port int) string { return fmt.Sprint("127.0.0.1:", port) }
