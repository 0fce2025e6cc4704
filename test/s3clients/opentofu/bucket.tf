terraform {
  required_providers {
    aws = { source = "registry.terraform.io/hashicorp/aws" }
  }
}

# The endpoint and the key come from the environment.
provider "aws" {
  skip_credentials_validation = true
  skip_requesting_account_id  = true
}

resource "aws_s3_bucket" "site" {
  bucket        = "site"
  force_destroy = true
  tags          = { team = "web" }
}

resource "aws_s3_bucket_versioning" "site" {
  bucket = aws_s3_bucket.site.id
  versioning_configuration {
    status = "Enabled"
  }
}

resource "aws_s3_bucket_lifecycle_configuration" "site" {
  bucket = aws_s3_bucket_versioning.site.bucket
  rule {
    id     = "logs"
    status = "Enabled"
    filter {
      prefix = "logs/"
    }
    expiration {
      days = 30
    }
  }
  rule {
    id     = "drafts"
    status = "Enabled"
    filter {
      and {
        prefix = "pages/"
        tags   = { kind = "draft" }
      }
    }
    expiration {
      days = 10
    }
  }
  rule {
    id     = "everything"
    status = "Enabled"
    filter {}
    noncurrent_version_expiration {
      noncurrent_days = 7
    }
    abort_incomplete_multipart_upload {
      days_after_initiation = 1
    }
  }
}

resource "aws_s3_bucket_cors_configuration" "site" {
  bucket = aws_s3_bucket.site.id
  cors_rule {
    allowed_origins = ["https://example.com"]
    allowed_methods = ["GET", "PUT"]
    allowed_headers = ["*"]
    expose_headers  = ["ETag"]
    max_age_seconds = 600
  }
}

resource "aws_s3_object" "page" {
  bucket       = aws_s3_bucket_versioning.site.bucket
  key          = "index.html"
  content      = "<p>Hello</p>"
  content_type = "text/html"
  metadata     = { file_name = "index" }
  tags         = { kind = "page" }
}
