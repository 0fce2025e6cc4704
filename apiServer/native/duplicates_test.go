package native

import (
	"fmt"
	"testing"

	"hexad/lib/content"
)

func TestADuplicateOfDamagedContentHealsItOrIsRefused(t *testing.T) {
	s := newSite(t, setup{})
	for _, size := range []int{1000, 2_100_000} {
		body := noise(1, size)
		rot := func(numbers ...int) { s.Rot(content.Sum([]byte(body)), 0, numbers...) }
		s.put("a", body)
		rot(0, 1, 2)
		s.want(503, "POST /copy/b?from=a", "").says("content-gone", "3 sound shards")
		s.put("a", body)
		s.get("/objects/a").is(body)

		rot(0, 1)
		s.want(200, "POST /copy/b?from=a", "")
		rot(2, 3)
		s.get("/objects/b").is(body)

		rot(4)
		location := s.want(201, "POST /objects/c", "", digestOf(body), fmt.Sprint("Size: ", size)).Header.Get("Location")
		s.want(200, "PUT "+location, body)
		s.get("/objects/c").is(body)
		s.want(200, "POST /objects/d", "", digestOf(body), fmt.Sprint("Size: ", size))
	}
}
