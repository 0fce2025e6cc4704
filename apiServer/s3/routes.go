package s3

import (
	"net/http"
	"strings"

	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/listings"
	"hexad/apiServer/s3/internal/objects"
	"hexad/apiServer/s3/internal/settings"
	"hexad/apiServer/s3/internal/slips"
	"hexad/apiServer/s3/internal/uploads"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/access"
)

// level is what a request's path names.
type level int

const (
	onService level = iota
	onBucket
	onObject
)

// route identifies an operation. The selector is the query parameter that names it.
type route struct {
	level            level
	method, selector string
}

type operation struct {
	serve  func(*admission.Request) error
	action access.Action
	takes  slips.Takes // if it is a change
}

// parts serve the operations.
type parts struct {
	reader   *objects.Reader
	writer   *objects.Writer
	deleter  *objects.Deleter
	tagger   *objects.Tagger
	uploads  *uploads.Service
	listings *listings.Service
	settings *settings.Service
}

// router finds a request's operation.
type router map[route]operation

func routes(p parts) router {
	const get, head, put, post, del = http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete
	return router{
		{onService, get, ""}: {p.listings.Buckets, access.UseStore, slips.Takes{}},

		{onBucket, put, ""}:           {p.settings.CreateBucket, access.UseStore, slips.Takes{}},
		{onBucket, head, ""}:          {p.settings.HeadBucket, access.SeeBucket, slips.Takes{}},
		{onBucket, del, ""}:           {p.settings.DeleteBucket, access.ManageCollection, slips.Takes{}},
		{onBucket, get, "location"}:   {p.settings.GetLocation, access.SeeBucket, slips.Takes{}},
		{onBucket, get, "versioning"}: {p.settings.GetVersioning, access.SeeBucket, slips.Takes{}},
		{onBucket, put, "versioning"}: {p.settings.PutVersioning, access.ManageCollection, slips.Takes{}},
		{onBucket, get, "acl"}:        {p.settings.GetBucketACL, access.ManageCollection, slips.Takes{}},
		{onBucket, put, "acl"}:        {p.settings.PutBucketACL, access.ManageCollection, slips.Takes{}},
		{onBucket, get, "cors"}:       {p.settings.GetCORS, access.ManageCollection, slips.Takes{}},
		{onBucket, put, "cors"}:       {p.settings.PutCORS, access.ManageCollection, slips.Takes{}},
		{onBucket, del, "cors"}:       {p.settings.DeleteCORS, access.ManageCollection, slips.Takes{}},
		{onBucket, get, "lifecycle"}:  {p.settings.GetLifecycle, access.ManageCollection, slips.Takes{}},
		{onBucket, put, "lifecycle"}:  {p.settings.PutLifecycle, access.ManageCollection, slips.Takes{}},
		{onBucket, del, "lifecycle"}:  {p.settings.DeleteLifecycle, access.ManageCollection, slips.Takes{}},
		{onBucket, get, "tagging"}:    {p.settings.GetBucketTags, access.ManageCollection, slips.Takes{}},
		{onBucket, put, "tagging"}:    {p.settings.PutBucketTags, access.ManageCollection, slips.Takes{}},
		{onBucket, del, "tagging"}:    {p.settings.DeleteBucketTags, access.ManageCollection, slips.Takes{}},

		{onBucket, get, ""}:         {p.listings.Objects, access.ListBucket, slips.Takes{}},
		{onBucket, get, "versions"}: {p.listings.Versions, access.ListVersions, slips.Takes{}},
		{onBucket, get, "uploads"}:  {p.listings.Uploads, access.SeeCollection, slips.Takes{}},
		{onBucket, post, "delete"}:  {p.deleter.DeleteBatch, access.SeeCollection, slips.Takes{}},
		{onBucket, post, ""}:        {p.writer.Post, access.PutObject, slips.Takes{Conditions: true}},

		{onObject, get, ""}:           {p.reader.Get, access.GetObject, slips.Takes{}},
		{onObject, head, ""}:          {p.reader.Get, access.GetObject, slips.Takes{}},
		{onObject, put, ""}:           {p.writer.Put, access.PutObject, slips.Takes{Conditions: true, Source: true}},
		{onObject, del, ""}:           {p.deleter.Delete, access.DeleteObject, slips.Takes{Conditions: true, Parameter: "versionId"}},
		{onObject, get, "attributes"}: {p.reader.GetAttributes, access.DescribeObject, slips.Takes{}},
		{onObject, get, "acl"}:        {p.tagger.GetACL, access.DescribeObject, slips.Takes{}},
		{onObject, put, "acl"}:        {p.tagger.PutACL, access.TagObject, slips.Takes{Parameter: "versionId"}},
		{onObject, get, "tagging"}:    {p.tagger.GetTags, access.DescribeObject, slips.Takes{}},
		{onObject, put, "tagging"}:    {p.tagger.PutTags, access.TagObject, slips.Takes{Conditions: true, Parameter: "versionId"}},
		{onObject, del, "tagging"}:    {p.tagger.DeleteTags, access.TagObject, slips.Takes{Conditions: true, Parameter: "versionId"}},

		{onObject, post, "uploads"}:  {p.uploads.Create, access.PutObject, slips.Takes{Conditions: true}},
		{onObject, put, "uploadId"}:  {p.uploads.PutPart, access.PutObject, slips.Takes{Source: true, Parameter: "partNumber"}},
		{onObject, get, "uploadId"}:  {p.uploads.ListParts, access.PutObject, slips.Takes{}},
		{onObject, post, "uploadId"}: {p.uploads.Complete, access.PutObject, slips.Takes{Conditions: true}},
		{onObject, del, "uploadId"}:  {p.uploads.Abort, access.PutObject, slips.Takes{}},
	}
}

func (s router) route(c *exchange.Call) (operation, error) {
	at := route{level: onObject, method: c.R.Method}
	if c.BucketName == "" {
		at.level = onService
	} else if c.Key == "" {
		at.level = onBucket
	}
	for name, values := range c.Query {
		switch {
		case slips.IsSelector(name) && at.selector != "":
			return operation{}, refusal.InvalidArgument.Because("the query names two operations")
		case slips.IsSelector(name):
			at.selector = name
		case slips.IsUnsupported(name), values[0] == "" && !slips.IsArgument(name) && (at.level != onObject || !c.Safe()):
			// An operation that is newer than this table must not pass for a plain one.
			return operation{}, refusal.NotImplemented.Because("the operation ?%.100s is not supported", name)
		}
	}
	op, found := s[at]
	if !found {
		return op, s.refuseMethod(c, at)
	}
	if c.Safe() {
		return op, nil
	}
	return op, op.takes.CheckQuery(at.method, at.selector, c.Query)
}

func (s router) refuseMethod(c *exchange.Call, at route) error {
	var allowed []string
	for _, at.method = range [...]string{http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete} {
		if _, found := s[at]; found {
			allowed = append(allowed, at.method)
		}
	}
	c.W.Header().Set("Allow", strings.Join(allowed, ", "))
	return refusal.MethodNotAllowed.Because("the method %.20s is not allowed on this resource", c.R.Method)
}
