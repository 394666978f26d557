package mapping

import (
	"bytes"
	"path"
	"strings"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/space"
	"tandem/internal/tracee"
)

// Mesa's cache of shaders has an index that all its users map writable, which would be a weakening, and its
// entries hold addresses. So Mesa may only read the cache. An index of zeros does not keep it from that.

const shaderFolder = "mesa_shader_cache"

// unshareShaderIndex makes anonymous memory of such a mapping. It reports false for the index of a cache
// in another format, which Mesa does without if the mapping fails.
func (c change) unshareShaderIndex(n *newMapping) bool {
	if n.path == "" || n.isPrivate() || n.prot&unix.PROT_WRITE == 0 {
		return true
	}
	folder, name := path.Split(tracee.NameOf(n.path))
	if name != "index" || !strings.HasPrefix(path.Base(folder), shaderFolder) {
		return true
	}
	c.space.ReadsShaders = true
	n.path, n.offset, n.flags = "", 0, n.flags&^unix.MAP_TYPE|unix.MAP_PRIVATE|unix.MAP_ANONYMOUS
	return path.Base(folder) == shaderFolder
}

// addsShader reports whether a call would start an entry in that cache.
func addsShader(c *check.Call) bool {
	args := c.Args()
	if c.Nr() != sys.Openat || args[2]&unix.O_CREAT == 0 || !space.Of(c.Set().Process()).ReadsShaders {
		return false
	}
	name := make([]byte, unix.PathMax)
	name, _, _ = bytes.Cut(name[:c.Set().Leader().Read(mem.Addr(args[1]), name)], []byte{0})
	return bytes.Contains(name, []byte("/"+shaderFolder+"/")) && bytes.HasSuffix(name, []byte(".tmp"))
}
