PREFIX   ?= /usr/local
VERSION  ?= $(shell scripts/version.sh)
PACKAGES ?= ./...

PROGRAMS := apiServer dataServer hexad
SCRIPTS  := .ci/run $(wildcard .ci/*.sh scripts/*.sh test/*.sh test/*/*.sh deploy/*/*.sh)

# Tests are compiled as the programs are, so the two share a build cache and need no C compiler.
export CGO_ENABLED := 0

.PHONY: build run test test-go test-shell test-cluster test-clients test-race test-compose test-dist test-three-nodes test-engines torture simulate bench lint install uninstall dist clean
.NOTPARALLEL:

build:
	go build -ldflags '-s -w -X hexad/lib/daemon.version=$(VERSION)' -o bin/ ./apiServer ./dataServer ./cmd/hexad

run: build
	bin/hexad serve $(ARGS)

# The Go tests come last, so that what they skipped is the last thing on the screen.
test: test-shell test-go

test-go:
	go run ./test/report -count=1 -timeout 25m $(PACKAGES)

test-shell: build
	scripts/shell-tests.sh serve

test-cluster: build
	scripts/shell-tests.sh cluster

test-clients:
	HEXAD_ALL_CLIENTS=1 .ci/install.sh --clients
	go run ./test/report -count=1 -timeout 20m -tags allclients ./test/s3clients

# Without that option every process would sleep for a second as it exits. Vetting is left to lint.
test-race:
	CGO_ENABLED=1 GORACE=atexit_sleep_ms=0 go run ./test/report -race -vet=off -count=1 -timeout 25m $(PACKAGES)

test-compose:
	scripts/compose-test.sh

test-dist:
	scripts/dist-test.sh

# The tests have no network, so modules are fetched first.
test-three-nodes:
	go mod download
	HEXAD_THREE_NODES=1 HEXAD_REQUIRE_SERVICES=1 scripts/services-three.sh enter go test -tags threenodes ./test/fault -count=1 -v -timeout 90m $(ARGS)

test-engines:
	scripts/engine-tests.sh $(ARGS)

torture:
	HEXAD_TORTURE=1 go test ./test/fault -count=1 -v -timeout 60m

simulate:
	scripts/simulate.sh $(ARGS)

bench: build
	go run ./test/bench $(ARGS)

lint:
	shellcheck -x $(SCRIPTS)
	scripts/mutants.sh --check
	scripts/simulate.sh --check
	go vet $(PACKAGES)
	golangci-lint run --allow-parallel-runners $(PACKAGES)

install: build
	install -d '$(DESTDIR)$(PREFIX)/bin'
	install -m 755 $(PROGRAMS:%=bin/%) '$(DESTDIR)$(PREFIX)/bin'

uninstall:
	rm -f $(PROGRAMS:%='$(DESTDIR)$(PREFIX)/bin/%')

dist:
	scripts/dist.sh '$(VERSION)'

clean:
	rm -rf bin dist
