package s3

import (
	"cmp"
	"errors"
	"io"
	"math"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"strings"

	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/daemon"
)

// maxFormFields is how many bytes of a form may come before its file.
const maxFormFields = 64 << 10

type postResult struct {
	Location, Bucket string
	Key              keyText
	ETag             string
}

// postObject stores the file of an HTML form. Fields after the file do not count.
func (c *call) postObject() error {
	form, file, err := c.readForm()
	if err != nil {
		return err
	}
	sizes, err := c.admitForm(form, file.FileName())
	if err != nil {
		return err
	}
	header, err := formHeader(form)
	if err != nil {
		return err
	}
	b, draft, err := c.draft(header)
	if err != nil {
		return err
	}
	if form["tagging"] != "" {
		var tags tagging
		if err := required(decodeXML(strings.NewReader(form["tagging"]), "Tagging", &tags), "Tagging"); err != nil {
			return err
		}
		if draft.Attributes.Tags, err = tags.pairs(maxObjectTags); err != nil {
			return err
		}
	}
	tooLarge := refusal.EntityTooLarge.Because("the form's policy allows at most %d bytes", sizes.Most)
	in, err := newIntake(signature.Payload{Reader: &boundedReader{source: file, left: sizes.Most, excess: tooLarge}, Size: -1}, header)
	if err != nil {
		return err
	}
	body := in.body()
	body.Verify = func(sum content.Hash, size int64) error {
		if size < sizes.Least {
			return refusal.EntityTooSmall.Because("the form's policy asks for at least %d bytes", sizes.Least)
		}
		return in.verify(sum, size)
	}
	if err := c.store(b, draft, in, body); err != nil {
		return err
	}
	return c.answerForm(form, quoted(in.etag))
}

// readForm reads the fields, and stops at the file.
func (c *call) readForm() (signature.Form, *multipart.Part, error) {
	mediaType, parameters, err := mime.ParseMediaType(c.header("Content-Type"))
	if err != nil || mediaType != "multipart/form-data" {
		return nil, nil, refusal.MalformedPOSTRequest.Because("a POST to a bucket must be multipart/form-data")
	}
	tooLong := refusal.MaxPostPreDataLengthExceeded.Because("at most %d bytes may come before the file", maxFormFields)
	source := &boundedReader{source: c.r.Body, left: maxFormFields, excess: tooLong}
	parts, form := multipart.NewReader(source, parameters["boundary"]), signature.Form{}
	for {
		part, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a broken form
			return nil, nil, refusal.InvalidArgument.Because("the form has no field named file")
		} else if err != nil {
			return nil, nil, formFailure(source, err)
		}
		name := strings.ToLower(part.FormName())
		if name == "file" {
			source.left = math.MaxInt64
			return form, part, nil
		}
		if _, repeated := form[name]; repeated {
			return nil, nil, refusal.InvalidArgument.Because("the form has the field %.100q twice", name)
		}
		value, err := io.ReadAll(part)
		if err != nil {
			return nil, nil, formFailure(source, err)
		}
		form[name] = string(value)
	}
}

func formFailure(source *boundedReader, err error) error {
	if source.left < 0 || errors.Is(source.err, daemon.ErrStalled) {
		return source.err
	}
	return refusal.MalformedPOSTRequest.Because("the form cannot be read: %.200s", err)
}

// admitForm makes the form's key the request's, and checks that it may be written.
func (c *call) admitForm(form signature.Form, fileName string) (sizes signature.SizeRange, err error) {
	fileName = fileName[strings.LastIndexByte(fileName, '\\')+1:] // old browsers send a Windows path
	c.key = strings.ReplaceAll(form["key"], "${filename}", fileName[:min(len(fileName), catalog.MaxNameLength+1)])
	if c.name += c.key; c.key == "" {
		return sizes, refusal.InvalidArgument.Because("the form needs a field named key, before the file")
	}
	if err := checkName(c.name); err != nil {
		c.key = ""
		return sizes, err
	}
	err = c.identify(form.Claim, func(claim *signature.Claim, secret string) error { return c.verifier.VerifyForm(form, claim, secret) })
	if err == nil && c.claim != nil {
		err = c.principal.CheckSigningDate(form.Date(c.claim))
	}
	if err != nil {
		return sizes, err
	}
	if cmp.Or(form["bucket"], c.bucketName) != c.bucketName {
		return sizes, refusal.AccessDenied.Because("the form is for another bucket")
	}
	form["key"], form["bucket"] = c.key, c.bucketName
	if sizes, err = form.CheckPolicy(c.Store.Now()); err != nil {
		return sizes, err
	}
	return sizes, c.must(access.PutObject, c.name)
}

// formHeader returns the fields that stand for the headers of a PUT.
func formHeader(form signature.Form) (http.Header, error) {
	header, all := http.Header{}, http.Header{}
	for name, value := range form {
		if !strings.HasPrefix(name, "x-ignore-") {
			all.Set(name, value)
		}
		if name == "acl" {
			header.Set("X-Amz-Acl", value)
		} else if hasAnyPrefix(name, "x-amz-", "content-", "cache-control", "expires") {
			header.Set(name, value)
		}
	}
	return header, cmp.Or(checkFields(header), refuseUnsupported(header), takes{}.checkHeaders(all))
}

func (c *call) answerForm(form signature.Form, etag string) error {
	target, err := url.Parse(cmp.Or(form["success_action_redirect"], form["redirect"]))
	if err == nil && (target.Scheme == "http" || target.Scheme == "https") {
		outcome := "bucket=" + url.QueryEscape(c.bucketName) + "&key=" + url.QueryEscape(c.key) + "&etag=" + url.QueryEscape(etag)
		target.RawQuery = strings.TrimPrefix(target.RawQuery+"&"+outcome, "&")
		c.set("Location", target.String())
		c.w.WriteHeader(http.StatusSeeOther)
		return nil
	}
	c.set("Location", c.location())
	switch form["success_action_status"] {
	case "200":
		return nil
	case "201":
		return c.answerWith(http.StatusCreated, "PostResponse", postResult{c.location(), c.bucketName, keyText(c.key), etag})
	}
	return c.noContent()
}
