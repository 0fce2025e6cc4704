package acceptance

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"hexad/lib/shard"
	"hexad/test/harness"
	"hexad/test/services"
)

const (
	adminKey      = "admin:an-admin-secret-for-this-test"
	clusterSecret = "a-cluster-secret-for-this-test"
)

// authority makes a CA and a certificate that it signed, and returns their settings.
func authority(t *testing.T) harness.Env {
	t.Helper()
	caKey, caErr := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, errors.Join(caErr, err))
	until := time.Now().Add(time.Hour)
	ca := &x509.Certificate{Subject: pkix.Name{CommonName: "a test's CA"}, NotAfter: until, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign}
	leaf := &x509.Certificate{Subject: pkix.Name{CommonName: "a server"}, NotAfter: until, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	caBytes, caErr := x509.CreateCertificate(rand.Reader, ca, ca, caKey.Public(), caKey)
	leafBytes, leafErr := x509.CreateCertificate(rand.Reader, leaf, ca, key.Public(), caKey)
	keyBytes, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, errors.Join(caErr, leafErr, err))

	env, dir := harness.Env{}, t.TempDir()
	for name, block := range map[string]*pem.Block{
		"TLS_CA": {Type: "CERTIFICATE", Bytes: caBytes}, "TLS_CERT": {Type: "CERTIFICATE", Bytes: leafBytes}, "TLS_KEY": {Type: "PRIVATE KEY", Bytes: keyBytes},
	} {
		env[name] = filepath.Join(dir, name)
		check(t, os.WriteFile(env[name], pem.EncodeToMemory(block), 0o600))
	}
	return env
}

// behindTLS puts TLS in front of a service, and returns the amqps:// or https:// URL.
func behindTLS(t *testing.T, service string, env harness.Env) string {
	t.Helper()
	plain, err := url.Parse(service)
	check(t, err)
	pair, err := tls.LoadX509KeyPair(env["TLS_CERT"], env["TLS_KEY"])
	check(t, err)
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{pair}})
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	pour := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			if server, err := net.Dial("tcp", plain.Host); err == nil {
				go pour(server, client)
				go pour(client, server)
			} else {
				_ = client.Close()
			}
		}
	}()
	secure := *plain
	secure.Scheme, secure.Host = plain.Scheme+"s", listener.Addr().String()
	return secure.String()
}

func TestTLSAndSecretsEverywhere(t *testing.T) {
	t.Parallel()
	env := authority(t)
	env["ADMIN_KEY"], env["CLUSTER_SECRET"], env["LOG_LEVEL"] = adminKey, clusterSecret, "debug"
	t.Run("serve", func(t *testing.T) {
		useSecurely(t, harness.Serve(t, &programs, harness.Options{Env: env, S3: true}))
	})
	t.Run("cluster", func(t *testing.T) {
		store := harness.Cluster(t, &programs, harness.Options{
			Env: env, S3: true, RabbitMQ: behindTLS(t, services.RabbitMQ(t), env), Elasticsearch: behindTLS(t, services.Elasticsearch(t), env),
		})
		useSecurely(t, store)
		for _, server := range store.Data {
			expect(t, server, 401, "GET", "/metrics", nil)
			expect(t, server, 401, "GET", "/info", nil, "Authorization", "Bearer another")
			expect(t, server, 200, "GET", "/info", nil, "Authorization", "Bearer "+clusterSecret)
		}
		refusesStrangers(t, store)
	})
}

func useSecurely(t *testing.T, store *harness.Store) {
	ctx := t.Context()
	check(t, store.Start(ctx))
	for i, size := range []int{100, large} {
		data := harness.Random(1, size)
		put(t, store.Front(i), "whole", data)
		wantObject(t, store.Front(i+1), "whole", 0, data)
		awaitShards(t, store, data, shard.Count)
	}
	data := harness.Random(2, 100_000)
	upload := beginUpload(t, store.Front(0), "resumed", data)
	expect(t, store.Front(0), 200, "PUT", upload, data[:50_000])
	expect(t, store.Front(1), 200, "PUT", upload, data[32_000:], "Range", from(32_000))
	wantObject(t, store.Front(0), "resumed", 0, data)

	front := store.Front(0).S3(store.Front(0).S3Address)
	_, err := front.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: new("bucket")})
	check(t, err)
	_, err = front.PutObject(ctx, &s3.PutObjectInput{Bucket: new("bucket"), Key: new("key"), Body: bytes.NewReader(data)})
	check(t, err)
	wantObject(t, store.Front(1), "bucket/key", 0, data)

	stranger := *store.Front(0).Client
	stranger.Key = ""
	_, err = stranger.Expect(ctx, http.StatusUnauthorized, http.MethodGet, "/objects/whole", nil)
	check(t, err)
	for _, server := range store.Servers() {
		speaksOnlyTLS(t, server.Address)
		if server.S3Address != "" {
			speaksOnlyTLS(t, server.S3Address)
		}
		_, secret, _ := strings.Cut(adminKey, ":")
		for _, secret := range []string{secret, clusterSecret, "guest:guest", strings.TrimPrefix(upload, "/temp/")} {
			if strings.Contains(server.Log(), secret) {
				t.Errorf("%s logged the secret %q", server.Name, secret)
			}
		}
	}
}

func speaksOnlyTLS(t *testing.T, address string) {
	t.Helper()
	plain, err := harness.NewClient(address, nil)
	check(t, err)
	if answer, err := plain.Do(t.Context(), http.MethodGet, "/healthz", nil); err == nil && !bytes.Contains(answer.Body, []byte("HTTPS")) {
		t.Errorf("%s answered plain HTTP with %s", address, answer)
	}
	var unknown x509.UnknownAuthorityError
	if _, err := tls.Dial("tcp", address, &tls.Config{RootCAs: x509.NewCertPool()}); !errors.As(err, &unknown) {
		t.Errorf("%s, to a client without the CA: %v", address, err)
	}
}

// refusesStrangers shows that each outgoing connection checks the certificate, and
// that a server with another secret stays outside the cluster.
func refusesStrangers(t *testing.T, store *harness.Store) {
	ctx, foreign := t.Context(), authority(t)
	awaitComplaint := func(server *harness.Server, words string) {
		t.Helper()
		harness.Eventually(t, func(context.Context) error {
			if !strings.Contains(server.Log(), words) {
				return fmt.Errorf("%s has not logged %q", server.Name, words)
			}
			return nil
		})
	}
	for setting, service := range map[string]string{"RABBITMQ_SERVER": services.RabbitMQ(t), "ES_SERVER": services.Elasticsearch(t)} {
		wary, err := store.AddAPI()
		check(t, err)
		wary.Env[setting] = behindTLS(t, service, foreign)
		check(t, wary.Launch())
		awaitComplaint(wary, "unknown authority")
		wary.Kill()
	}

	impostor, err := store.AddData()
	check(t, err)
	impostor.Env["TLS_CERT"], impostor.Env["TLS_KEY"] = foreign["TLS_CERT"], foreign["TLS_KEY"]
	outsider, err := store.AddData()
	check(t, err)
	outsider.Env["CLUSTER_SECRET"] = "another"
	check(t, errors.Join(impostor.Launch(), outsider.Start(ctx)))
	awaitComplaint(store.Front(0), "unknown authority")
	awaitComplaint(store.Front(0), "CLUSTER_SECRET")
	for seed := range uint64(10) {
		put(t, store.Front(0), "later", harness.Random(100+seed, 100))
	}
	for _, server := range []*harness.Server{impostor, outsider} {
		server.Kill()
		entries, err := harness.StoppedShards(ctx, server.Root)
		if check(t, err); len(entries) > 0 {
			t.Errorf("%s was given shards", server.Name)
		}
	}
}
