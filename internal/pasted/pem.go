package pasted

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
)

// PEM returns a file in the layout that package pem requires. That package skips a
// block without a word if anything precedes it on its first line, so a byte-order
// mark alone would drop the first certificate of a chain. The error completes a
// sentence about the file, and never quotes it.
func PEM(file []byte) ([]byte, error) {
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n", byteOrderMark, "", "\u00a0", " ").Replace(string(Decode(file)))
	if text = Clean(text); !strings.Contains(text, "\n") {
		// It went through a JSON string or a field that has one line.
		text = strings.NewReplacer(`\r`, "", `\n`, "\n").Replace(text)
		text = regexp.MustCompile(`\s*(-----(BEGIN|END) [A-Z0-9 ]+-----)\s*`).ReplaceAllString(text, "\n$1\n")
	}
	// cat joins two lines if the first file lacks its last line ending.
	text = strings.ReplaceAll(text, "----------BEGIN ", "-----\n-----BEGIN ")
	var tidy []byte
	for line := range strings.Lines(text) {
		tidy = append(append(tidy, strings.TrimSpace(line)...), '\n')
	}
	switch block, _ := pem.Decode(tidy); {
	case block != nil:
		return tidy, nil
	case text == "":
		return nil, errors.New("is empty")
	case strings.Contains(text, "-----BEGIN "):
		return nil, errors.New("holds a PEM block that is cut short or damaged")
	case file[0] == 0x30 && len(file) > 1 && file[1] >= 0x77:
		return nil, errors.New("is binary (DER or PKCS #12), not PEM text; convert it with openssl")
	}
	return nil, errors.New("holds no PEM certificate or key: no line starts with -----BEGIN")
}

// ReadPEM passes a file to PEM or Authorities. Its error names the file, unless the
// path is itself PEM text, which may be a private key.
func ReadPEM[T any](path string, parse func([]byte) (T, error)) (parsed T, err error) {
	// The second is how the first begins in base64, as in a Kubernetes manifest.
	if strings.Contains(path, "-----BEGIN") || strings.HasPrefix(path, "LS0tLS1CRUdJTi") {
		return parsed, errors.New("it holds PEM text, and must name a file that holds it")
	}
	file, err := os.ReadFile(path)
	if err != nil {
		return parsed, err
	}
	if parsed, err = parse(file); err != nil {
		return parsed, fmt.Errorf("%q %w", path, err)
	}
	return parsed, nil
}

// Authorities reads a PEM file of certificates to trust. Its error is like PEM's.
func Authorities(file []byte) (*x509.CertPool, error) {
	text, err := PEM(file)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, errors.New("holds no PEM certificate")
	}
	return pool, nil
}
