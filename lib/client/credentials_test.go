package client_test

import (
	"encoding/pem"
	"net/http/httptest"
	"strings"
	"testing"

	"hexad/internal/pasted/pastedtest"
	"hexad/lib/client"
	"hexad/test/clienttest"
)

func wantIdentity(t *testing.T, form string, config client.Config, id string) {
	t.Helper()
	c, err := client.New(config)
	if err != nil {
		t.Fatalf("%s: %v", form, err)
	}
	defer c.Close()
	var who struct{ ID string }
	if err := c.Call(t.Context(), client.Request{Path: "/whoami"}, &who); err != nil || who.ID != id {
		t.Errorf("%s: known as %q, %v", form, who.ID, err)
	}
}

func TestAConfigAsItWasPastedOrSaved(t *testing.T) {
	server := httptest.NewTLSServer(clienttest.New(t).Handler)
	defer server.Close()
	servers := pastedtest.Saved(server.URL)
	authorities := pastedtest.Saved(string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	for _, key := range []string{clienttest.AdminKey, `"` + clienttest.AdminKey + `"`} {
		for form, key := range pastedtest.Saved(key) {
			wantIdentity(t, form, client.Config{Server: servers[form], Key: key, CA: []byte(authorities[form])}, "admin")
		}
	}
	for _, config := range []client.Config{{Key: "\r\n"}, {Key: "a:hunter2\nb:hunter2"}, {Server: " "}} {
		if _, err := client.New(config); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: %v", config.Key+config.Server, err)
		}
	}
}

func TestASecretThatEndsInABlankStillOpens(t *testing.T) {
	rig := clienttest.New(t)
	_, err := rig.Client(clienttest.AdminKey).AddKey(t.Context(), client.Key{ID: "odd", Secret: "ends in a blank ", Read: []string{""}})
	clienttest.Must(t, err)
	for _, key := range []string{"odd:ends in a blank ", "odd:ends in a blank \r\n"} {
		wantIdentity(t, key, client.Config{Server: rig.URL, Key: key}, "odd")
	}
}
