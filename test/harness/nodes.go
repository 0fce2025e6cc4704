package harness

import (
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
)

// NewThreeNodeServices is NewServices with three nodes of each service. Run then gives its
// commands to scripts/services-three.sh, whose `enter` must have started this process.
func NewThreeNodeServices() (*Services, error) {
	s, err := newServices("services-three.sh")
	if err != nil {
		return nil, err
	}
	if s.Brokers, err = s.nodes("rabbitmq"); err == nil {
		s.Searches, err = s.nodes("elasticsearch")
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.Broker, s.Search = s.Brokers[0], s.Searches[0]
	return s, nil
}

func (s *Services) nodes(service string) (addresses []string, err error) {
	out, err := exec.Command(s.script[0], slices.Concat(s.script[1:], []string{"nodes", service})...).CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("finding the nodes of %s: %w\n%s", service, err, out)
	}
	for line := range strings.Lines(string(out)) {
		_, address, _ := strings.Cut(strings.TrimSpace(line), " ")
		addresses = append(addresses, address)
	}
	return addresses, nil
}

// NodeName is how Run names the node at some index of Brokers or Searches.
func NodeName(service string, index int) string { return fmt.Sprintf("%s-%d", service, index+1) }
