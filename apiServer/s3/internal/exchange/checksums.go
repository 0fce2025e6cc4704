package exchange

import (
	"hexad/apiServer/s3/checksum"
	"hexad/lib/catalog"
)

// Checksums is how XML carries a checksum: in the element named for its algorithm.
type Checksums struct {
	ChecksumCRC32     string `xml:",omitempty"`
	ChecksumCRC32C    string `xml:",omitempty"`
	ChecksumCRC64NVME string `xml:",omitempty"`
	ChecksumSHA1      string `xml:",omitempty"`
	ChecksumSHA256    string `xml:",omitempty"`
	ChecksumSHA512    string `xml:",omitempty"`
	ChecksumMD5       string `xml:",omitempty"`
	ChecksumXXHASH64  string `xml:",omitempty"`
	ChecksumXXHASH3   string `xml:",omitempty"`
	ChecksumXXHASH128 string `xml:",omitempty"`
}

type checksumField struct {
	algorithm checksum.Algorithm
	value     *string
}

func (c *Checksums) fields() [10]checksumField {
	return [...]checksumField{
		{checksum.CRC32, &c.ChecksumCRC32}, {checksum.CRC32C, &c.ChecksumCRC32C}, {checksum.CRC64NVME, &c.ChecksumCRC64NVME},
		{checksum.SHA1, &c.ChecksumSHA1}, {checksum.SHA256, &c.ChecksumSHA256}, {checksum.SHA512, &c.ChecksumSHA512}, {checksum.MD5, &c.ChecksumMD5},
		{checksum.XXHASH64, &c.ChecksumXXHASH64}, {checksum.XXHASH3, &c.ChecksumXXHASH3}, {checksum.XXHASH128, &c.ChecksumXXHASH128},
	}
}

// ChecksumsOf puts a value in its algorithm's element.
func ChecksumsOf(algorithm, value string) (c Checksums) {
	for _, field := range c.fields() {
		if string(field.algorithm) == algorithm {
			*field.value = value
		}
	}
	return c
}

// Value is the one checksum that is set. Several make a value that matches none.
func (c *Checksums) Value() (joined string) {
	for _, field := range c.fields() {
		joined += *field.value
	}
	return joined
}

// TypedChecksum is a checksum, and whether it is of the whole object or of its parts.
type TypedChecksum struct {
	Checksums
	ChecksumType string `xml:",omitempty"`
}

// WithType is a version's checksum as XML carries it.
func WithType(sum catalog.Checksum) TypedChecksum {
	return TypedChecksum{ChecksumsOf(sum.Algorithm, sum.Value), sum.Type}
}

// SetChecksum sets the headers of a checksum, if it has a value.
func (c *Call) SetChecksum(sum catalog.Checksum) {
	if sum.Value != "" {
		c.W.Header().Set(checksum.Algorithm(sum.Algorithm).Header(), sum.Value)
		c.Set("X-Amz-Checksum-Type", sum.Type)
	}
}

// CopyResult answers the copy of an object or of a part.
type CopyResult struct {
	ETag, LastModified string
	ChecksumType       string `xml:",omitempty"`
	Checksums
}

// PartEntry is a part in a list of them.
type PartEntry struct {
	PartNumber   int
	LastModified string `xml:",omitempty"`
	ETag         string `xml:",omitempty"`
	Size         int64
	Checksums
}
