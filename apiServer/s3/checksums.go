package s3

import (
	"hexad/apiServer/s3/checksum"
	"hexad/lib/catalog"
)

// checksums is how XML carries a checksum: in the element named for its algorithm.
type checksums struct {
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

func (c *checksums) fields() [10]checksumField {
	return [...]checksumField{
		{checksum.CRC32, &c.ChecksumCRC32}, {checksum.CRC32C, &c.ChecksumCRC32C}, {checksum.CRC64NVME, &c.ChecksumCRC64NVME},
		{checksum.SHA1, &c.ChecksumSHA1}, {checksum.SHA256, &c.ChecksumSHA256}, {checksum.SHA512, &c.ChecksumSHA512}, {checksum.MD5, &c.ChecksumMD5},
		{checksum.XXHASH64, &c.ChecksumXXHASH64}, {checksum.XXHASH3, &c.ChecksumXXHASH3}, {checksum.XXHASH128, &c.ChecksumXXHASH128},
	}
}

func checksumsOf(algorithm, value string) (c checksums) {
	for _, field := range c.fields() {
		if string(field.algorithm) == algorithm {
			*field.value = value
		}
	}
	return c
}

// value is the one checksum that is set. Several make a value that matches none.
func (c *checksums) value() (joined string) {
	for _, field := range c.fields() {
		joined += *field.value
	}
	return joined
}

type typedChecksum struct {
	checksums
	ChecksumType string `xml:",omitempty"`
}

func typed(sum catalog.Checksum) typedChecksum {
	return typedChecksum{checksumsOf(sum.Algorithm, sum.Value), sum.Type}
}

func (c *call) setChecksum(sum catalog.Checksum) {
	if sum.Value != "" {
		c.w.Header().Set(checksum.Algorithm(sum.Algorithm).Header(), sum.Value)
		c.set("X-Amz-Checksum-Type", sum.Type)
	}
}
