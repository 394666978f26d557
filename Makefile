# docs/testing.md describes the targets and these variables.
PKGS ?= ./test/...
RUN ?= .
STATICCHECK := honnef.co/go/tools/cmd/staticcheck@v0.8.2
CHECKSUMS := find . \( -path ./.git -o -path ./build \) -prune -o -type f -print0 | sort -z | xargs -0 sha256sum

SHELL := bash
.SHELLFLAGS := -eo pipefail -c
.PHONY: tandem deps test check lint soak soak-busy bench clean

tandem:
	CGO_ENABLED=0 go build -o $@ ./cmd/tandem

deps:
	test/install-deps

test:
	CGO_ENABLED=0 go test -timeout 15m ./...
	CGO_ENABLED=0 TANDEM_POLICY=strict go test -timeout 15m ./test/...

check: deps
	$(MAKE) test

lint:
	@unformatted=$$(gofmt -l .); [ -z "$$unformatted" ] || { echo "run gofmt on:" $$unformatted; exit 1; }
	go vet ./...
	go run $(STATICCHECK) ./...
	@mkdir -p build; $(CHECKSUMS) >build/checksums
	go generate ./...
	@$(CHECKSUMS) | diff build/checksums - || { echo "generated files were stale; commit the new ones"; exit 1; }

soak-busy: export TANDEM_BUSY := 1
soak soak-busy:
	TANDEM_SOAK=1 TANDEM_RUNS='$(RUNS)' TANDEM_DURATION='$(DURATION)' \
		go test -count 1 -p 1 -timeout 0 -v -run '$(value RUN)' $(PKGS) | \
		grep --text --line-buffered -Ev '^(=== | *--- PASS: .*/run[0-9]+ )'

bench: tandem
	go run ./bench -tandem ./tandem $(BENCH)

clean:
	rm -rf tandem build
