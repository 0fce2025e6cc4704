package native

import (
	"strings"
	"testing"
)

const formType = "Content-Type: multipart/form-data; boundary=edge"

func part(disposition, body string) string {
	return "--edge\r\nContent-Disposition: form-data; " + disposition + "\r\n\r\n" + body + "\r\n"
}

func file(name, body string) string { return part(`name="file"; filename="`+name+`"`, body) }
func form(parts ...string) string   { return strings.Join(parts, "") + "--edge--" }

func TestSubmit(t *testing.T) {
	s := newSite(t, setup{})
	large := noise(1, 3<<20)
	answer := s.want(200, "POST /submit?collection=c&ttl=1d", form(file("a.pdf", large), file("", ""), file("empty", "")), formType, "X-Meta-K: v")
	names := answer.texts("fid")
	if len(names) != 2 || !strings.HasPrefix(names[0], "c/") || len(names[0]) < 24 || answer.texts("fileUrl")[0] != "http://"+s.address+"/objects/"+names[0] {
		t.Fatal(answer.body)
	}
	s.get("/objects/"+names[0]).is(large).has("Content-Type: application/pdf", "Content-Disposition: inline; filename=a.pdf", "X-Meta-K: v",
		"Object-Expires: Fri, 01 Feb 2030 14:00:00 GMT")
	s.get("/objects/" + names[1]).is("")
	s.want(200, "POST /submit?name=x/y", form(file("a.txt", "text")), formType)
	s.get("/objects/x/y").is("text").has("Content-Disposition: ")
}

func TestFileNames(t *testing.T) {
	for sent, want := range map[string]string{
		`filename="a b;c.txt"`: "a b;c.txt", `filename=plain.txt`: "plain.txt", `filename="বাংলা 🎉.txt"`: "বাংলা 🎉.txt", `filename="100%.txt"`: "100%.txt",
		`filename="C:\Users\me\(1).txt"`: "(1).txt", `filename="C:\\Users\\new.txt"`: "new.txt", `filename="\\host\share\t.txt"`: "t.txt",
		`filename="../../etc/passwd"`: "passwd", `filename="say %22hi%22%0A"`: `say "hi"`, `filename="say \"hi\""`: `say "hi"`,
		`filename="x"; filename*=UTF-8''%C3%A9%0D.txt`: "é.txt", `filename="=?utf-8?B?w6kudHh0?="`: "é.txt", "filename=\"Z\xfcrich\"": "Zürich",
	} {
		if got, err := readFileName(`form-data; name="file"; ` + sent); got != want || err != nil {
			t.Errorf("%s: got %q, %v; want %q", sent, got, err, want)
		}
	}
}

func TestBrokenFormsStoreNothing(t *testing.T) {
	s := newSite(t, setup{})
	good := file("good.txt", "good")
	s.want(400, "POST /submit", "file=a", "Content-Type: application/x-www-form-urlencoded").says("multipart/form-data")
	s.want(400, "POST /submit?collection=a/b", form(good), formType).says("collection")
	s.want(400, "POST /submit?name=a", form(good, good), formType).says("exactly one")
	s.want(400, "POST /submit", form(), formType).says("no file")
	s.want(400, "POST /submit", form(good, part(`name="ttl"`, "1h")), formType).says("ttl", "not a file")
	s.want(400, "POST /submit", form(good, file(strings.Repeat("n", 9000), "x")), formType).says("8192")
	s.want(400, "POST /submit", form(good, file(strings.Repeat("n", 60_000), "x")), formType).says("32 KiB")
	s.want(400, "POST /submit", strings.ReplaceAll(form(good), "edge", "other"), formType).says("boundary")
	whole := form(good, file("b", "bad"))
	for length := range len(whole) {
		s.want(400, "POST /submit", whole[:length], formType)
	}
	s.leftNothing()
}
