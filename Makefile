GO      ?= go
PREFIX  ?= /usr/local
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
BIN     ?= bin

PROGRAMS := apiServer dataServer hexad
SCRIPTS   = .ci/run $(wildcard .ci/*.sh scripts/*.sh test/*.sh test/shell/*.sh deploy/*.sh deploy/*/*.sh)

# Tests compile the way the programs do, so the two share one build cache and need no C compiler.
export CGO_ENABLED := 0

.PHONY: build run test test-go test-shell test-cluster test-compose test-race lint torture bench install uninstall dist clean

build:
	$(GO) build $(BUILDFLAGS) -ldflags '-s -w -X hexad/lib/daemon.version=$(VERSION)' -o '$(BIN)/' ./apiServer ./dataServer ./cmd/hexad

run: build
	'$(BIN)/hexad' serve $(ARGS)

lint:
	$(GO) vet ./...
	golangci-lint run ./...
	shellcheck -x $(SCRIPTS)

torture:
	HEXAD_TORTURE=1 $(GO) test ./test/fault -count=1 -v -timeout 60m

bench: build
	$(GO) run ./test/bench $(ARGS)
