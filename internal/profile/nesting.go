package profile

import "strings"

// maxNesting is far more than the format needs. The TOML library takes time and memory that grow
// with the square of the depth.
const maxNesting = 16

// tooDeep returns the first line whose brackets, or the dots in one of whose keys, nest too deeply.
func tooDeep(text string) (line int, found bool) {
	var depth, dots int
	for at := 0; at < len(text); at++ {
		switch text[at] {
		case '[', '{':
			depth++
		case ']', '}':
			depth--
		case '.':
			dots++
		case '\n', ',':
			dots = 0
		case '#':
			comment, _, _ := strings.Cut(text[at:], "\n")
			at += len(comment) - 1
		case '"', '\'':
			at += stringLength(text[at:]) - 1
		}
		if depth+dots > maxNesting {
			return 1 + strings.Count(text[:at], "\n"), true
		}
	}
	return 0, false
}

// stringLength measures the string that text starts with, quotes included.
func stringLength(text string) int {
	quote := text[:1]
	if long := strings.Repeat(quote, 3); strings.HasPrefix(text, long) {
		quote = long
	}
	for at := len(quote); at < len(text); at++ {
		if text[at] == '\\' && quote[0] == '"' {
			at++
		} else if strings.HasPrefix(text[at:], quote) {
			// A long string may end with quotes of its own.
			return len(text) - len(strings.TrimLeft(text[at:], quote))
		}
	}
	return len(text)
}
