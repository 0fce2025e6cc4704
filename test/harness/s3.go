package harness

import (
	"cmp"
	"context"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
)

// S3 returns Amazon's client for the S3 front at host:port, with this client's key
// and trust. It never retries, and takes nothing from the environment.
func (c *Client) S3(address string) *s3.Client {
	scheme, _, _ := strings.Cut(c.URL, "://")
	id, secret, _ := strings.Cut(cmp.Or(c.Key, "any:any"), ":")
	return s3.New(s3.Options{
		BaseEndpoint: new(scheme + "://" + address), UsePathStyle: true, Region: "us-east-1", HTTPClient: c.HTTP, Retryer: aws.NopRetryer{},
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenSupported,
		Credentials: aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) {
			return aws.Credentials{AccessKeyID: id, SecretAccessKey: secret}, nil
		}),
	})
}
