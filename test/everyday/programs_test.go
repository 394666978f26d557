// Package everyday checks that processes, signals, terminals and ordinary tools behave
// under tandem as they do natively.
package everyday

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"tandem/test/corpus"
	"tandem/test/harness"
)

const soakRuns = 30

func TestMain(m *testing.M) { harness.Main(m) }

// compareFolder requires each C program in a folder of testdata to behave as it does natively.
func compareFolder(t *testing.T, folder string, soakRuns int) {
	harness.ForEachSource(t, "testdata/"+folder+"/*.c", func(t *testing.T, source string) {
		harness.Cmd(harness.Compile(t, source)).MatchesNative(t, soakRuns)
		harness.Cmd(harness.Compile(t, source, "-include", harness.Abs(t, "../testdata/threaded.h"))).MatchesNative(t, soakRuns)
	})
}

func TestProcesses(t *testing.T)      { compareFolder(t, "processes", soakRuns) }
func TestSignals(t *testing.T)        { compareFolder(t, "signals", soakRuns) }
func TestImplicitInputs(t *testing.T) { compareFolder(t, "inputs", soakRuns) }
func TestSharedMemory(t *testing.T)   { compareFolder(t, "shared", soakRuns) }
func TestStorms(t *testing.T)         { compareFolder(t, "storms", 1000) }

func TestScripts(t *testing.T) {
	harness.ForEachSource(t, "testdata/scripts/*", func(t *testing.T, script string) {
		harness.Cmd(harness.Abs(t, script)).MatchesNative(t, soakRuns)
	})
}

func TestNetworkClients(t *testing.T) {
	page := corpus.Text(1, 200<<10)
	serve := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Date"] = nil
		_, _ = w.Write(page) // a failure shows in the client's output
	})
	plain, secure := httptest.NewServer(serve), httptest.NewTLSServer(serve)
	defer plain.Close()
	defer secure.Close()
	authority := harness.WriteFile(t, t.TempDir(), "ca.pem",
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw}))

	for name, command := range map[string]harness.Command{
		"curl":     harness.Cmd("curl", "-fsSi", plain.URL, plain.URL),
		"curl_tls": harness.Cmd("curl", "-fsSi", "--cacert", authority, secure.URL),
		"openssl": {
			Args: []string{"openssl", "s_client", "-quiet", "-verify_return_error", "-CAfile", authority,
				"-connect", fmt.Sprint(secure.Listener.Addr())},
			Input: []byte("GET / HTTP/1.0\r\n\r\n"),
		},
	} {
		t.Run(name, func(t *testing.T) { command.MatchesNative(t, soakRuns) })
	}
}
