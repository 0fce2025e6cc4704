package s3clients

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hexad/test/harness"
	"hexad/test/services"
)

const nginxFile = "../../deploy/nginx.conf"

// route is a way to a server's S3 port.
type route struct {
	// name is fit to be part of a bucket's name.
	name    string
	address string
	// certificate is the file to trust, if the route uses TLS.
	certificate string
}

func direct(server *harness.Server) route { return route{name: "direct", address: server.S3Address} }

func (r route) url() string {
	if r.certificate != "" {
		return "https://" + r.address
	}
	return "http://" + r.address
}

// http returns a client that trusts the route, and signs nothing.
func (r route) http(t *testing.T) *http.Client {
	t.Helper()
	client, err := harness.NewClient(r.address, harness.Env{"TLS_CA": r.certificate})
	must(t, err)
	t.Cleanup(client.HTTP.CloseIdleConnections)
	return client.HTTP
}

// follow uses a presigned URL, which must lead along the route, and returns the answer's body.
func (r route) follow(t *testing.T, method, link string, body []byte) []byte {
	t.Helper()
	if !strings.HasPrefix(link, r.url()+"/") {
		t.Fatalf("the presigned URL %q does not lead to %s", link, r.url())
	}
	anyone := harness.Client{URL: link, HTTP: r.http(t)}
	answer, err := anyone.Expect(t.Context(), http.StatusOK, method, "", body)
	must(t, err)
	return answer.Body
}

func (r route) wantLink(t *testing.T, link string, want []byte) {
	t.Helper()
	if got := r.follow(t, http.MethodGet, strings.TrimSpace(link), nil); !bytes.Equal(got, want) {
		t.Errorf("the presigned URL gives %d bytes, which are not the object's %d", len(got), len(want))
	}
}

// eachRoute runs a test directly, behind nginx, and behind an nginx that speaks TLS to the client.
// Over TLS many clients frame and sign their uploads in another way.
func eachRoute(t *testing.T, server *harness.Server, test func(*testing.T, route)) {
	t.Helper()
	t.Run("direct", func(t *testing.T) { test(t, direct(server)) })
	t.Run("nginx", func(t *testing.T) { test(t, behindNginx(t, server, readFile(t, nginxFile), false)) })
	t.Run("nginx-tls", func(t *testing.T) { test(t, behindNginx(t, server, readFile(t, nginxFile), true)) })
}

// nginxMain keeps nginx in one process and in its own directory. Like Debian's nginx.conf, it turns gzip on.
const nginxMain = `
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
	gzip on;
	access_log access.log;
	client_body_temp_path body;
	proxy_temp_path proxy;
	fastcgi_temp_path fastcgi;
	scgi_temp_path scgi;
	uwsgi_temp_path uwsgi;
	%s
	include site.conf;
}`

// behindNginx starts an nginx with site, the text of deploy/nginx.conf, in which only the two addresses are replaced.
func behindNginx(t *testing.T, server *harness.Server, site string, tls bool) route {
	t.Helper()
	path, dir, ports := services.Tool(t, "nginx"), t.TempDir(), new(harness.Ports)
	t.Cleanup(func() { must(t, ports.Close()) })
	address, err := ports.Address()
	must(t, err)
	via, listen, keys := route{name: "nginx", address: address}, address, ""
	if tls {
		newProgram(t, via, services.Tool(t, "openssl")).run("req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
			"-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", filepath.Join(dir, "key.pem"), "-out", filepath.Join(dir, "cert.pem"))
		via.name, via.certificate = "nginx-tls", filepath.Join(dir, "cert.pem")
		listen, keys = address+" ssl", "ssl_certificate cert.pem; ssl_certificate_key key.pem;"
	}
	site = replace(t, replace(t, site, "127.0.0.1:9080", listen), "127.0.0.1:9000", server.S3Address)
	must(t, os.WriteFile(filepath.Join(dir, "site.conf"), []byte(site), 0o600))
	must(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, nginxMain, keys), 0o600))

	nginx := &harness.Process{
		Name: "nginx", Program: path, LogPath: filepath.Join(dir, "error.log"),
		Args: []string{"-p", dir, "-c", filepath.Join(dir, "nginx.conf"), "-e", "stderr"},
	}
	must(t, nginx.Launch())
	t.Cleanup(func() {
		nginx.Kill()
		if t.Failed() {
			t.Logf("the end of nginx's log:\n%s", nginx.Tail(10))
		}
	})
	harness.Eventually(t, func(ctx context.Context) error {
		if !nginx.Running() {
			t.Fatal("nginx has ended")
		}
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
	return via
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

// replace ends the test if text does not contain old.
func replace(t *testing.T, text, old, replacement string) string {
	t.Helper()
	if !strings.Contains(text, old) {
		t.Fatalf("%q is not in\n%s", old, text)
	}
	return strings.ReplaceAll(text, old, replacement)
}
