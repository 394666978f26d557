package profile

import (
	"bytes"
	"encoding/binary"
	"regexp"
	"strings"
	"unicode/utf16"
)

// plainText returns a file's text as UTF-8 with LF line ends, however an editor saved it.
func plainText(data []byte) string {
	text := string(data)
	if order := utf16Order(data); order != nil {
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		text = string(utf16.Decode(units))
	}
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimPrefix(text, "\ufeff"))
	return upperCasePrefix.ReplaceAllString(text, "${1}0x")
}

// upperCasePrefix finds 0X at the start of a number in a list, which TOML itself does not allow.
var upperCasePrefix = regexp.MustCompile(`([\[,\s])0X`)

// utf16Order returns nil unless data is UTF-16. With no byte-order mark that is still plain to
// see: TOML starts with an ASCII character, and never holds a zero byte.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case len(data) < 2 || len(data)%2 != 0:
		return nil
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}) || data[1] == 0:
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}) || data[0] == 0:
		return binary.BigEndian
	}
	return nil
}

// itemLines returns the line of each of the first count items of a list of numbers or strings,
// whose key is on the given line. The TOML library keeps only the places of keys.
func itemLines(lines []string, line, count int) []int {
	found := make([]int, 0, count)
	for opened, expected := false, true; line >= 1 && line <= len(lines) && len(found) < count; line++ {
		text, _, _ := strings.Cut(lines[line-1], "#")
		if !opened {
			_, text, opened = strings.Cut(text, "[")
		}
		for i, item := range strings.Split(text, ",") {
			if expected = expected || i > 0; expected && strings.TrimSpace(item) != "" {
				found, expected = append(found, line), false
			}
		}
	}
	return found
}
