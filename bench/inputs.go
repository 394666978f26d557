package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"tandem/test/corpus"
)

const (
	kibibyte = 1 << 10
	mebibyte = 1 << 20

	videoWidth, videoHeight = 640, 360
	imageWidth              = 4096
	treeFileSize            = 2 * kibibyte
	filesInFolder           = 50
)

// prose is longer than any of the compressors' windows, so repeating it does not help them.
var prose = sync.OnceValue(func() []byte { return corpus.Text(1, 32*mebibyte) })

// An input generates a file or folder of some size, and returns its path from the lab's folder.
type input func(l lab, size int) (string, error)

var (
	text = cached("%d.txt", file(func(size int) []byte {
		return bytes.Repeat(prose(), size/len(prose())+1)[:size]
	}))
	video = cached("%d.yuv", file(func(frames int) []byte {
		return corpus.Video(videoWidth, videoHeight, frames)
	}))
	image = cached("%d.ppm", file(func(height int) []byte {
		const channels = 3
		pixels := corpus.Video(imageWidth*channels, height, 1)[:imageWidth*channels*height]
		return append(fmt.Appendf(nil, "P6\n%d %d\n255\n", imageWidth, height), pixels...)
	}))
	tree = cached("%d.tree", writeTree)
)

// cached keeps an input for later runs of the suite.
func cached(nameFormat string, write func(path string, size int) error) input {
	return func(l lab, size int) (string, error) {
		name := filepath.Join("inputs", fmt.Sprintf(nameFormat, size))
		path := filepath.Join(l.dir, name)
		if _, err := os.Stat(path); err == nil {
			return name, nil
		}
		// It gets its name only when it is whole.
		if err := write(path+".partial", size); err != nil {
			return "", err
		}
		return name, os.Rename(path+".partial", path)
	}
}

func file(content func(size int) []byte) func(string, int) error {
	return func(path string, size int) error { return writeFile(path, content(size)) }
}

func writeTree(root string, files int) error {
	for i := range files {
		folder := i / filesInFolder
		path := fmt.Sprintf("%s/%d/%d/%d.txt", root, folder/filesInFolder, folder, i)
		if err := writeFile(path, prose()[i*treeFileSize%len(prose()):][:treeFileSize]); err != nil {
			return err
		}
	}
	return nil
}

func writeFile(path string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, content, 0o644)
}
