package s3

import "net/http"

// Changes lists the operations that are not reads, such as "PUT object?tagging".
func Changes() (changes []string) {
	for at := range routes(parts{}) {
		if at.method != http.MethodGet && at.method != http.MethodHead {
			changes = append(changes, at.method+" "+[...]string{"service", "bucket", "object"}[at.level]+"?"+at.selector)
		}
	}
	return changes
}
