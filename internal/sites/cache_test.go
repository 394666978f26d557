package sites

import (
	"bytes"
	"hash/crc32"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"tandem/internal/image"
	"tandem/internal/image/imagetest"
)

func buildFixture(t testing.TB) string {
	return imagetest.Build(t, "gcc", "-O2", "-shared", "-fPIC", "-s", "-Wl,-z,noseparate-code", "testdata/rules.c")
}

func equalLists(a, b *List) bool {
	return slices.Equal(a.Sites, b.Sites) && slices.Equal(a.Entries, b.Entries)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A filledCache holds one entry, which lacks the file's first site. That shows whether it was used.
type filledCache struct {
	*Cache
	file          *image.File
	id            FileID
	path          string
	key           entryKey
	full, planted *List
}

func fillCache(t *testing.T, f *image.File) *filledCache {
	t.Helper()
	c := &filledCache{Cache: OpenCache(filepath.Join(t.TempDir(), "cache")), file: f, id: FileID{Dev: 1, Ino: 2}}
	c.full = c.scan(t)
	entries, err := filepath.Glob(filepath.Join(c.dir, "*"))
	if err != nil || len(entries) != 1 {
		t.Fatalf("the cache holds %v (%v), want one entry", entries, err)
	}
	c.path, c.planted = entries[0], &List{c.full.Sites[1:], c.full.Entries}
	c.key = entryKey(imagetest.Read(t, c.path))
	c.plant(t, encodeEntry(c.planted, c.key))
	return c
}

func (c *filledCache) plant(t *testing.T, data []byte) { must(t, os.WriteFile(c.path, data, 0o600)) }

func (c *filledCache) scan(t *testing.T) *List {
	t.Helper()
	list, err := c.Scan(c.file, c.id)
	must(t, err)
	return list
}

func TestCacheIsUsedAndPrivate(t *testing.T) {
	c := fillCache(t, imagetest.Open(t, buildFixture(t)))
	if !equalLists(c.scan(t), c.planted) {
		t.Error("the entry was not used")
	}
	for _, path := range []string{c.dir, c.path} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s is not private: %v, %v", path, info, err)
		}
	}
}

func TestCacheScansAgain(t *testing.T) {
	f := imagetest.Open(t, buildFixture(t))
	withSite := func(change func(*Site)) func(*testing.T, *filledCache) {
		return func(t *testing.T, c *filledCache) {
			sites := slices.Clone(c.planted.Sites)
			change(&sites[len(sites)-1])
			c.plant(t, encodeEntry(&List{sites, c.full.Entries}, c.key))
		}
	}
	for name, spoil := range map[string]func(*testing.T, *filledCache){
		"file changed":  func(_ *testing.T, c *filledCache) { c.id.Ctime++ },
		"other version": func(t *testing.T, c *filledCache) { c.plant(t, encodeEntry(c.planted, entryKey{1})) },
		"cut short":     func(t *testing.T, c *filledCache) { must(t, os.Truncate(c.path, 50)) },
		"bit flipped": func(t *testing.T, c *filledCache) {
			data := imagetest.Read(t, c.path)
			data[len(data)-crc32.Size-1] ^= 2
			c.plant(t, data)
		},
		"writable by others": func(t *testing.T, c *filledCache) { must(t, os.Chmod(c.path, 0o666)) },
		"a FIFO": func(t *testing.T, c *filledCache) {
			must(t, os.Remove(c.path))
			must(t, syscall.Mkfifo(c.path, 0o600))
		},
		"folder unusable":    func(_ *testing.T, c *filledCache) { c.dir = filepath.Join(c.path, "below a file") },
		"no folder":          func(_ *testing.T, c *filledCache) { c.dir = "" },
		"site outside code":  withSite(func(s *Site) { s.Addr += 1 << 30 }),
		"site out of order":  withSite(func(s *Site) { s.Addr = 1 }),
		"site of wrong kind": withSite(func(s *Site) { s.Kind = Timestamp }),
		"site inside an instruction": func(t *testing.T, c *filledCache) {
			// Without its LOCK prefix, what is left is an access like any other.
			atomic := c.full.Sites[slices.IndexFunc(c.full.Sites, func(s Site) bool { return f.Bytes(s.Addr, 1)[0] == 0xf0 })]
			inside := Site{atomic.Addr + 1, Plain}
			if !holds(f, inside) {
				t.Fatal("the forged site does not decode")
			}
			c.plant(t, encodeEntry(&List{[]Site{inside}, c.full.Entries}, c.key))
		},
		"no entries": func(t *testing.T, c *filledCache) { c.plant(t, encodeEntry(&List{Sites: c.planted.Sites}, c.key)) },
		"no branch targets": func(t *testing.T, c *filledCache) {
			starts := slices.DeleteFunc(slices.Clone(c.full.Entries), func(at image.Vaddr) bool {
				fn, _ := f.FunctionAt(at)
				return at != fn.Start
			})
			c.plant(t, encodeEntry(&List{c.planted.Sites, starts}, c.key))
		},
		"entry outside code": func(t *testing.T, c *filledCache) {
			c.plant(t, encodeEntry(&List{c.planted.Sites, []image.Vaddr{1 << 30}}, c.key))
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := fillCache(t, f)
			spoil(t, c)
			if !equalLists(c.scan(t), c.full) {
				t.Error("the result is not that of a fresh scan")
			}
		})
	}
}

func TestNoEntryCanBeHidden(t *testing.T) {
	for _, flags := range []string{"-pie -fPIE", "-no-pie -fno-PIE"} {
		f := imagetest.Open(t, imagetest.Build(t, "gcc", append(strings.Fields(flags), "-O2", "testdata/switch.c")...))
		list, err := Scan(f)
		must(t, err)
		if len(list.Sites) < 9 || !list.fits(f) {
			t.Fatalf("%s: got %v", flags, list)
		}
		restored := 0
		for i, at := range list.Entries {
			forged := &List{list.Sites, slices.Delete(slices.Clone(list.Entries), i, i+1)}
			if forged.fits(f) {
				t.Errorf("%s: a list without the entry at %v fits", flags, at)
			}
			if equalLists(forged.fitted(f), list) {
				restored++
			}
		}
		if restored < 6 { // the cases of the switch
			t.Errorf("%s: fitting restored %d of the jump table's targets", flags, restored)
		}
	}
}

// A list that did not fit would be scanned again in every run.
func TestFreshListsFit(t *testing.T) {
	for _, path := range []string{imagetest.LibraryPath(t, "libc.so.6"), "/lib/ld-musl-x86_64.so.1"} {
		if f := imagetest.Open(t, path); !scan(t, f).fits(f) {
			t.Errorf("the list for %s does not fit it", path)
		}
	}
}

func TestCacheOnFullDisk(t *testing.T) {
	// The limit would also hit the log that "go test" has this process keep, so a child sets it.
	const inChild = "TANDEM_TEST_FULL_DISK"
	if os.Getenv(inChild) == "" {
		child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), inChild+"=1")
		if output, err := child.CombinedOutput(); err != nil {
			t.Errorf("%v:\n%s", err, output)
		}
		return
	}
	f, dir := imagetest.Open(t, buildFixture(t)), t.TempDir()
	var limit syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 40, Max: limit.Max}))
	got, err := OpenCache(dir).Scan(f, FileID{})
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit))
	must(t, err)
	if left, err := os.ReadDir(dir); err != nil || len(left) != 0 || !equalLists(got, scan(t, f)) {
		t.Errorf("got another list, or the cache holds %v (%v)", left, err)
	}
}

func TestCacheUnderConcurrentRuns(t *testing.T) {
	path, dir := buildFixture(t), t.TempDir()
	want := scan(t, imagetest.Open(t, path))
	var runs sync.WaitGroup
	for i := range 8 {
		f := imagetest.Open(t, path)
		runs.Go(func() {
			// Two versions of one file keep replacing each other's entry.
			if got, err := OpenCache(dir).Scan(f, FileID{Mtime: int64(i % 2)}); err != nil || !equalLists(got, want) {
				t.Errorf("got another list, or %v", err)
			}
		})
	}
	runs.Wait()
	if entries, err := os.ReadDir(dir); err != nil || len(entries) != 1 {
		t.Errorf("the cache holds %v (%v), want one entry", entries, err)
	}
}

func FuzzCacheEntry(f *testing.F) {
	var key entryKey
	seed := encodeEntry(&List{[]Site{{0x1000, Atomic}, {0x1234, Plain}}, []image.Vaddr{0x1000, 0x1200}}, key)
	f.Add(seed[len(key) : len(seed)-crc32.Size])
	f.Add([]byte{0})
	f.Add(bytes.Repeat([]byte{0xff}, 12))
	f.Fuzz(func(t *testing.T, contents []byte) {
		// The checksum is no secret, so the reader must cope with any contents under a good one.
		list, ok := decodeEntry(seal(append(key[:], contents...)), key)
		if !ok {
			return
		}
		again, ok := decodeEntry(encodeEntry(list, key), key)
		if !ok || !equalLists(list, again) || !slices.IsSortedFunc(list.Sites, byAddress) || !slices.IsSorted(list.Entries) {
			t.Errorf("read %v, and that again as %v", list, again)
		}
	})
}

func FuzzScan(f *testing.F) {
	f.Add(imagetest.Read(f, buildFixture(f)))
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := image.Open(bytes.NewReader(data), int64(len(data)))
		if err != nil {
			return
		}
		if inputs, _ := Inputs(file); !slices.IsSortedFunc(inputs, byAddress) {
			t.Errorf("the inputs are out of order: %v", inputs)
		}
		if slices.ContainsFunc(Matching(file, Pattern{Calls: []string{"sched_yield"}})[0], func(s Site) bool { return !holds(file, s) }) {
			t.Error("a pattern gives what is no site")
		}
		if list, err := Scan(file); err == nil && slices.ContainsFunc(list.Sites, func(s Site) bool { return !holds(file, s) }) {
			t.Errorf("the list does not fit the file: %v", list)
		}
	})
}

func TestCachedEntriesNearExtraSitesAreChecked(t *testing.T) {
	f, id, c := imagetest.Library(t, "libc.so.6"), FileID{}, OpenCache(t.TempDir())
	whole, err := Scan(f)
	must(t, err)
	extra, none := whole.Sites[:8], new(List)
	want := none.With(f, extra)
	if got := c.With(none, f, id, extra); !equalLists(got, want) {
		t.Error("a fresh entry gives another list")
	}
	path, key := c.locatePart(f, id, "-extra")
	for name, planted := range map[string]*List{"sound": want, "no entries": {Sites: extra}, "other sites": none.With(f, extra[:1])} {
		must(t, os.WriteFile(path, encodeEntry(planted, key), 0o600))
		if got := c.With(none, f, id, extra); !equalLists(got, want) {
			t.Errorf("%s: got %d entries, want %d", name, len(got.Entries), len(want.Entries))
		}
	}
}

func TestEntryThatIsFilledAheadServesACopy(t *testing.T) {
	c := fillCache(t, imagetest.Open(t, buildFixture(t)))
	must(t, c.FillAhead(func() { c.scan(t) }))
	c.Cache, c.id = OpenCache(c.dir), FileID{Dev: 3, Ino: 4}
	if !equalLists(c.scan(t), c.planted) {
		t.Error("the entry was not used for the same bytes")
	}
	changed := append(imagetest.Read(t, buildFixture(t)), 0)
	other, err := image.OpenBytes(changed)
	must(t, err)
	if c.file, c.id = other, (FileID{Dev: 3, Ino: 5}); !equalLists(c.scan(t), c.full) {
		t.Error("the entry was used for other bytes")
	}
}
