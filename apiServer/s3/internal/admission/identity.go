package admission

import (
	"cmp"
	"maps"
	"strings"

	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
	"hexad/internal/gate"
	"hexad/lib/access"
	"hexad/lib/catalog"
)

// AdmitForm makes the form's key the request's, and checks that it may be written.
func (c *Request) AdmitForm(form signature.Form, fileName string) (sizes signature.SizeRange, err error) {
	fileName = fileName[strings.LastIndexByte(fileName, '\\')+1:] // old browsers send a Windows path
	c.Key = strings.ReplaceAll(form["key"], "${filename}", fileName[:min(len(fileName), catalog.MaxNameLength+1)])
	if c.Name += c.Key; c.Key == "" {
		return sizes, refusal.InvalidArgument.Because("the form needs a field named key, before the file")
	}
	if err := exchange.CheckName(c.Name); err != nil {
		c.Key = ""
		return sizes, err
	}
	err = c.identify(form.Claim, func(claim *signature.Claim, secret string) error {
		return c.from.verifier.VerifyForm(form, claim, secret)
	})
	if err == nil && c.Claim != nil {
		err = c.principal.CheckSigningDate(form.Date(c.Claim))
	}
	if err != nil {
		return sizes, err
	}
	if cmp.Or(form["bucket"], c.BucketName) != c.BucketName {
		return sizes, refusal.AccessDenied.Because("the form is for another bucket")
	}
	form["key"], form["bucket"] = c.Key, c.BucketName
	if sizes, err = form.CheckPolicy(c.from.now()); err != nil {
		return sizes, err
	}
	return sizes, c.Must(access.PutObject, c.Name)
}

// authenticate finds out who sent the request.
func (c *Request) authenticate() error {
	var hoisted map[string][]string
	if c.Query.Has("X-Amz-Signature") || c.Query.Has("Signature") {
		hoisted = signature.Hoisted(c.Query)
		if err := exchange.CheckFields(hoisted); err != nil {
			return err
		}
	}
	request := signature.Request{Request: c.R, Query: c.Query}
	if c.ByHost {
		request.HostBucket = c.BucketName
	}
	err := c.identify(
		func() (*signature.Claim, error) { return signature.Parse(request) },
		func(claim *signature.Claim, secret string) error {
			return c.from.verifier.Verify(request, claim, secret, c.from.now())
		})
	if err == nil && c.Claim != nil && c.Claim.Presigned {
		err = c.principal.CheckSigningDate(c.Claim.Date())
	}
	if err == nil && len(hoisted) > 0 {
		c.R = c.R.Clone(c.Ctx)
		maps.Copy(c.R.Header, hoisted)
	}
	return err
}

// identify sets the principal from a claim. Without keys, any claim passes unread.
func (c *Request) identify(parse func() (*signature.Claim, error), verify func(claim *signature.Claim, secret string) error) (err error) {
	var claim *signature.Claim
	if c.from.guard.Enabled() {
		if claim, err = parse(); err != nil {
			return err
		}
	}
	var principal *access.Principal
	var secret string
	if claim == nil {
		principal, err = c.from.guard.Anonymous(c.Ctx)
	} else if secret, principal, err = c.from.guard.Secret(c.Ctx, claim.KeyID); err == nil {
		err = verify(claim, secret)
	}
	if err == nil {
		c.principal, c.Claim, c.Ctx = principal, claim, gate.WithActor(c.Ctx, principal)
	}
	return err
}

// Anonymous reports whether the caller could have shown a key, and did not.
func (c *Request) Anonymous() bool { return c.from.guard.Enabled() && c.Claim == nil }
