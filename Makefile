# docs/testing.md describes the targets and these variables.
PKGS ?= ./test/...
RUN ?= .
POLICIES ?= balanced strict fast
# More packages than cores run at once, so that one's waits overlap with another's work.
JOBS ?= $(shell echo $$(($$(nproc) + 1)))
POLICY_PACKAGES = $(filter-out tandem/test/install,$(shell go list ./test/...))
# The long packages come first, lest one of them end the run alone.
ALL_PACKAGES = $(POLICY_PACKAGES) $(filter-out $(POLICY_PACKAGES),$(shell go list ./...))
GO_TEST = go test -vet=off -count 1 -p $(JOBS) -timeout 15m
RACE_PACKAGES = $(filter $(foreach tree,monitor guest calls,tandem/internal/$(tree) tandem/internal/$(tree)/%),$(shell go list ./internal/...))
RACE_TESTS = CGO_ENABLED=1 go test -race -vet=off -count 1 -timeout 15m $(RACE_PACKAGES)
STATICCHECK := honnef.co/go/tools/cmd/staticcheck@v0.8.2
CHECKSUMS := find . \( -path ./.git -o -path ./build \) -prune -o -type f -print0 | sort -z | xargs -0 sha256sum

# With one set of flags for all builds, each package is compiled once.
export CGO_ENABLED := 0
export GOFLAGS += -trimpath

SHELL := bash
.SHELLFLAGS := -eo pipefail -c
.PHONY: tandem deb example deps test test-i386 race check lint soak soak-busy soak-i386 survey fuzz bench bench-short clean

tandem:
	go build -buildvcs=auto -o $@ ./cmd/tandem

deb:
	packaging/build-deb build

example: tandem
	example/run ./tandem

deps:
	test/install-deps

# A failure does not stop the later runs, since the policies that share it are a clue to its cause.
test test-i386: export TANDEM_BIN ?= $(CURDIR)/tandem
test: tandem
	@status=0; packages='$(ALL_PACKAGES)'; \
	for policy in $(POLICIES); do \
		echo "policy $$policy"; \
		TANDEM_POLICY=$$policy $(GO_TEST) $$packages || status=1; \
		packages='$(POLICY_PACKAGES)'; \
	done; \
	$(MAKE) test-i386 || status=1; \
	go -C bench test -vet=off -count 1 ./... || status=1; \
	$(RACE_TESTS) || status=1; exit $$status

test-i386: tandem
	@echo i386; status=0; \
	{ TANDEM_BUILD=i386-static $(GO_TEST) ./test/security && TANDEM_BUILD=i386 $(GO_TEST) ./test/faults -run LoopIsStopped; } & \
	TANDEM_BUILD=i386 $(GO_TEST) ./test/security ./test/differential ./test/hunting ./test/tools || status=1; \
	wait $$! || status=1; exit $$status

race:
	$(RACE_TESTS)

check: deps
	$(MAKE) test

lint:
	@unformatted=$$(gofmt -l .); [ -z "$$unformatted" ] || { echo "run gofmt on:" $$unformatted; exit 1; }
	go mod tidy -diff
	go vet ./...
	go run $(STATICCHECK) ./...
	go -C bench mod tidy -diff
	go -C bench vet ./...
	go -C bench run $(STATICCHECK) ./...
	@mkdir -p build; $(CHECKSUMS) >build/checksums
	go generate ./...
	@$(CHECKSUMS) | diff build/checksums - || { echo "generated files were stale; commit the new ones"; exit 1; }

soak-busy: export TANDEM_BUSY := 1
soak soak-busy:
	TANDEM_SOAK=1 TANDEM_RUNS='$(RUNS)' TANDEM_DURATION='$(DURATION)' \
		go test -count 1 -p 1 -timeout 0 -v -run '$(value RUN)' $(PKGS) | \
		grep --text --line-buffered -Ev '^(=== | *--- PASS: .*/run[0-9]+ )'

soak-i386: export TANDEM_SOAK := 1
soak-i386:
	go test -count 1 -timeout 0 ./test/i386
	TANDEM_BUILD=i386 go test -count 1 -p 1 -timeout 0 ./test/differential ./test/hunting ./test/tools
	TANDEM_BUILD=i386 go test -count 1 -timeout 0 ./test/faults -run LoopIsStopped
	for build in i386 i386-static; do for agent in secure-woc woc partial-order total-order serial; do \
		TANDEM_BUILD=$$build TANDEM_AGENT=$$agent TANDEM_RUNS=$(or $(RUNS),100) go test -count 1 -timeout 0 ./test/security; \
	done; done

survey: tandem
	test/install-deps $$(go run ./test/survey -packages)
	go run ./test/survey -run '$(value RUN)' -runs $(or $(RUNS),1) -keep '$(KEEP)' -page docs/compatibility.md

fuzz:
	grep -roE --include='*_test.go' '^func Fuzz\w+' internal | sed -E 's|/[^/]*:func||' | grep -E -e '$(value RUN)' | \
		while read -r package target; do \
			go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(or $(DURATION),10m) -fuzzminimizetime 20x ./$$package; \
		done

bench-short: BENCH_FORM := -short
bench bench-short: tandem
	test/install-deps ffmpeg libc6-i386
	test/fetch-i386
	go -C bench build -o ../build/bench/suite .
	build/bench/suite $(BENCH_FORM) $(value BENCH)

clean:
	rm -rf tandem build
