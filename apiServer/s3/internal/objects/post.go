package objects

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

	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/metadata"
	"hexad/apiServer/s3/internal/slips"
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
	"hexad/internal/httpserver"
	"hexad/lib/content"
)

// maxFormFields is how many bytes of a form may come before its file.
const maxFormFields = 64 << 10

type postResult struct {
	Location, Bucket string
	Key              exchange.KeyText
	ETag             string
}

// Post stores the file of an HTML form. Fields after the file do not count.
func (s *Writer) Post(c *admission.Request) error {
	form, file, err := readForm(c)
	if err != nil {
		return err
	}
	sizes, err := c.AdmitForm(form, file.FileName())
	if err != nil {
		return err
	}
	header, err := formHeader(form)
	if err != nil {
		return err
	}
	b, draft, err := s.Resolver.Draft(c, header)
	if err != nil {
		return err
	}
	if form["tagging"] != "" {
		var tags metadata.Tagging
		if err := exchange.Required(exchange.DecodeXML(strings.NewReader(form["tagging"]), "Tagging", &tags), "Tagging"); err != nil {
			return err
		}
		if draft.Attributes.Tags, err = tags.Pairs(metadata.MaxObjectTags); err != nil {
			return err
		}
	}
	tooLarge := refusal.EntityTooLarge.Because("the form's policy allows at most %d bytes", sizes.Most)
	in, err := exchange.NewIntake(signature.Payload{Reader: exchange.NewBoundedReader(file, sizes.Most, tooLarge), Size: -1}, header)
	if err != nil {
		return err
	}
	body := in.Body()
	body.Verify = func(sum content.Hash, size int64) error {
		if size < sizes.Least {
			return refusal.EntityTooSmall.Because("the form's policy asks for at least %d bytes", sizes.Least)
		}
		return in.Verify(sum, size)
	}
	if err := s.store(c, b, draft, in, body); err != nil {
		return err
	}
	return answerForm(c, form, exchange.Quoted(in.ETag))
}

// readForm reads the fields, and stops at the file.
func readForm(c *admission.Request) (signature.Form, *multipart.Part, error) {
	mediaType, parameters, err := mime.ParseMediaType(c.Header("Content-Type"))
	if err != nil || mediaType != "multipart/form-data" {
		return nil, nil, refusal.MalformedPOSTRequest.Because("a POST to a bucket must be multipart/form-data")
	}
	tooLong := refusal.MaxPostPreDataLengthExceeded.Because("at most %d bytes may come before the file", maxFormFields)
	source := exchange.NewBoundedReader(c.R.Body, maxFormFields, tooLong)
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
			source.Left = math.MaxInt64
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

func formFailure(source *exchange.BoundedReader, err error) error {
	if source.Left < 0 || errors.Is(source.Err, httpserver.ErrStalled) {
		return source.Err
	}
	return refusal.MalformedPOSTRequest.Because("the form cannot be read: %.200s", err)
}

// formHeader returns the fields that stand for the headers of a PUT.
func formHeader(form signature.Form) (http.Header, error) {
	header, all := http.Header{}, http.Header{}
	for name, value := range form {
		value = strings.Trim(value, " \t\r\n\uFEFF") // a header has nothing around its value
		if !strings.HasPrefix(name, "x-ignore-") {
			all.Set(name, value)
		}
		if name == "acl" {
			header.Set("X-Amz-Acl", value)
		} else if exchange.HasAnyPrefix(name, "x-amz-", "content-", "cache-control", "expires") {
			header.Set(name, value)
		}
	}
	return header, cmp.Or(exchange.CheckFields(header), slips.RefuseUnsupported(header), slips.CheckForm(all))
}

func answerForm(c *admission.Request, form signature.Form, etag string) error {
	target, err := url.Parse(cmp.Or(form["success_action_redirect"], form["redirect"]))
	if err == nil && (target.Scheme == "http" || target.Scheme == "https") {
		outcome := "bucket=" + url.QueryEscape(c.BucketName) + "&key=" + url.QueryEscape(c.Key) + "&etag=" + url.QueryEscape(etag)
		target.RawQuery = strings.TrimPrefix(target.RawQuery+"&"+outcome, "&")
		c.Set("Location", target.String())
		c.W.WriteHeader(http.StatusSeeOther)
		return nil
	}
	c.Set("Location", c.Location())
	switch form["success_action_status"] {
	case "200":
		return nil
	case "201":
		return c.AnswerWith(http.StatusCreated, "PostResponse", postResult{c.Location(), c.BucketName, exchange.KeyText(c.Key), etag})
	}
	return c.NoContent()
}
