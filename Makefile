VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
PREFIX  ?= /usr/local

BUILD = CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X main.version=$(VERSION)'
# The slowest comes first, so that the rest run beside it.
UNIT  = ./gateway $(shell go list ./... | grep -v -e /integration -e '/gateway$$')
TAGS  = interop,bench,soak

# Go's race detector needs a C compiler. CI never goes without it.
RACE := $(shell [ "$$CI" = true ] || [ "$$(go env CGO_ENABLED)" = 1 ] && echo -race)

# Property tests draw the same cases in every run. RAPID_SEED=0 draws new ones.
export RAPID_SEED ?= 1

.PHONY: build install demo test interop soak fuzz bench lint lint-dist test-arm64 image compose-up compose-down dist clean

build:
	$(BUILD) -o bin/ibfgw ./cmd/ibfgw
	scripts/notices >bin/NOTICES

install: build
	install -D bin/ibfgw $(DESTDIR)$(PREFIX)/bin/ibfgw

demo: build
	bin/ibfgw demo

# The race detector allocates and is slow, so some kinds of test run without it. The namespace
# tests get the machine to themselves, and -v shows why any of them is skipped.
test:
	@[ -n "$(RACE)" ] || echo "There is no C compiler, so the tests run without the race detector."
	go test $(RACE) $(UNIT)
	go test -run 'Alloc|AtScale|Simulation|RandomNetworks' $(UNIT)
	go test -run 'Alloc|FortyProcesses' -count=1 -v ./integration
	go test $(RACE) -count=1 -p 1 -parallel 3 -timeout 15m -v ./integration/...

# Emulation is too slow for CI, and for all of the simulation's seeds. QEMU's user mode lacks the socket options of the two tests left out.
ARM64 = CGO_ENABLED=0 GOARCH=arm64 GOFLAGS='-trimpath -exec=qemu-aarch64' go
test-arm64:
	@command -v qemu-aarch64 >/dev/null || { echo "qemu-aarch64 is not installed; it is in Debian's package qemu-user"; exit 1; }
	$(ARM64) run ./cmd/ibfgw demo
	$(ARM64) test -timeout 1h -skip 'TestEachOutletHasASocket|TestOverflowsAreCounted' $(filter-out ./gateway,$(UNIT))
	$(ARM64) test -timeout 1h ./gateway -seeds 20

interop:
	scripts/install-packages integration/interop/packages.txt
	go test -tags interop -count=1 -v ./integration/interop

soak:
	go test -tags soak -count=1 -timeout 20m -v -run TestSoak ./integration

fuzz:
	scripts/fuzz

bench:
	scripts/bench
	go test -run '^$$' -bench Decide ./ibfproto
	go test -run '^$$' -bench ControlPlane -benchtime 200x ./gateway/internal/overlay
	go test -run '^$$' -bench 'Origin|Index|Lock' -benchtime 3x -p 1 -timeout 30m ./gateway/internal/routing ./gateway/internal/linkstate

lint:
	@unformatted=$$(gofmt -l .); [ -z "$$unformatted" ] || { echo "run gofmt -w on: $$unformatted"; exit 1; }
	go vet -tags $(TAGS) ./...
	"$$(go tool -C .ci/tools -n golangci-lint)" run --build-tags $(TAGS) ./...

# The package against Debian's policy, and the manifests against Kubernetes' types. Both need more than CI has time to fetch.
lint-dist:
	scripts/install-packages deploy/debian/packages.txt
	VERSION=$(VERSION) DIST=bin/lint-dist ARCHS=$$(go env GOHOSTARCH) scripts/dist
	lintian --fail-on error,warning --tag-display-limit 0 bin/lint-dist/*.deb; status=$$?; rm -r bin/lint-dist; exit $$status
	go test -C integration/deploy/schema -count=1 ./...

image:
	VERSION=$(VERSION) scripts/image

COMPOSE = $(shell docker compose version >/dev/null 2>&1 && echo docker compose || echo docker-compose)

compose-up: image
	scripts/image app
	cd deploy/compose && $(COMPOSE) up --detach

compose-down:
	cd deploy/compose && $(COMPOSE) down --volumes

dist:
	VERSION=$(VERSION) scripts/dist

clean:
	rm -rf bin dist
