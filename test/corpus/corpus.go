// Package corpus generates the inputs of the tests and benchmarks. The same arguments
// always give the same bytes.
package corpus

import "math/rand/v2"

// Text returns size bytes of lines of made-up words, which compress about as well as prose.
func Text(seed uint64, size int) []byte {
	random := rand.New(rand.NewPCG(seed, 0))
	words := make([][]byte, 4096)
	for i := range words {
		for range 2 + random.IntN(8) {
			words[i] = append(words[i], byte('a'+random.IntN(26)))
		}
	}
	frequency := rand.NewZipf(random, 1.1, 2, uint64(len(words)-1))
	text := make([]byte, 0, size+16)
	for len(text) < size {
		separator := byte(' ')
		if random.IntN(10) == 0 {
			separator = '\n'
		}
		text = append(append(text, words[frequency.Uint64()]...), separator)
	}
	return text[:size]
}

// Video returns raw YUV 4:2:0 frames of a noisy pattern that moves.
func Video(width, height, frames int) []byte {
	random := rand.New(rand.NewPCG(1, 0))
	var video []byte
	for frame := range frames {
		// The two chroma planes together fill half as many rows as the luma plane.
		for y := range height * 3 / 2 {
			for x := range width {
				video = append(video, byte((x+3*frame)^(y+frame)+random.IntN(8)))
			}
		}
	}
	return video
}
