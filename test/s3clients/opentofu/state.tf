# The endpoint and the key come from the environment, and the bucket from the command line.
terraform {
  backend "s3" {
    key          = "team a/état.tfstate"
    use_lockfile = true

    # These two would call Amazon's STS and IAM.
    skip_credentials_validation = true
    skip_requesting_account_id  = true
  }
}

variable "colour" {
  type = string
}

resource "terraform_data" "paint" {
  input = var.colour
}

output "colour" {
  value = terraform_data.paint.output
}
