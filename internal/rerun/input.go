package rerun

import (
	"io"
	"os"
)

// input gives every run the same standard input.
type input interface {
	// open returns it from its start. Call finish once the run has ended.
	open() (file *os.File, finish func(), err error)
}

// inputFrom chooses how to repeat a stream, and says so if that is worth saying.
func inputFrom(stream *os.File) (input, string) {
	info, err := stream.Stat()
	if err != nil {
		return noInput{}, ""
	}
	if info.Mode()&os.ModeCharDevice != 0 {
		if null, err := os.Stat(os.DevNull); err == nil && os.SameFile(info, null) {
			return noInput{}, ""
		}
		return noInput{}, "standard input is a terminal or a device, so each run gets an empty one"
	}
	const repeated = "each run gets the same standard input"
	if start, err := stream.Seek(0, io.SeekCurrent); err == nil {
		return rewound{stream, start}, repeated
	}
	return newRecording(stream), repeated
}

type noInput struct{}

func (noInput) open() (*os.File, func(), error) {
	file, err := os.Open(os.DevNull)
	return file, func() { file.Close() }, err
}

type rewound struct {
	file  *os.File
	start int64
}

func (r rewound) open() (*os.File, func(), error) {
	_, err := r.file.Seek(r.start, io.SeekStart)
	return r.file, func() {}, err
}

// recording repeats a pipe. It reads only as the runs do, since the pipe may never end.
type recording struct {
	chunks [][]byte
	more   <-chan []byte
}

func newRecording(stream io.Reader) *recording {
	more := make(chan []byte)
	go func() {
		defer close(more)
		buffer := make([]byte, 64<<10)
		for {
			n, err := stream.Read(buffer)
			more <- append([]byte(nil), buffer[:n]...)
			if err != nil {
				return
			}
		}
	}()
	return &recording{more: more}
}

func (r *recording) open() (*os.File, func(), error) {
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	ended, fed := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(fed)
		defer writer.Close()
		r.feed(writer, ended)
	}()
	return reader, func() {
		close(ended)
		reader.Close()
		<-fed
	}, nil
}

func (r *recording) feed(pipe io.Writer, ended <-chan struct{}) {
	for next := 0; ; next++ {
		if next == len(r.chunks) {
			select {
			case chunk, ok := <-r.more:
				if !ok {
					return
				}
				r.chunks = append(r.chunks, chunk)
			case <-ended:
				return
			}
		}
		if _, err := pipe.Write(r.chunks[next]); err != nil {
			return
		}
	}
}
