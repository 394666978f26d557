package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	loadTime = 800 * time.Millisecond
	// warmTime is enough for tandem to scan a server's files, which it does only once that is busy.
	warmTime     = 4 * time.Second
	dialInterval = 5 * time.Millisecond
)

// A server is a stock program, and what to ask it. $PORT and $DIR are filled in for each run.
type server struct {
	command    string
	files      map[string]string // in $DIR
	store      string            // a request with a one-line reply, sent once before the load
	request    string
	head, tail string // how each reply must start and end
}

var (
	value = strings.Repeat("0123456789abcdef", 4)
	page  = strings.Repeat(value, 16)

	nginx, loggedNginx = nginxWith(1, "off"), nginxWith(2, "access.log")

	closingNginx = nginx.asking("GET /page HTTP/1.0\r\n\r\n")

	redis = server{
		command: "redis-server $DIR/redis.conf",
		files:   map[string]string{"redis.conf": "bind 127.0.0.1\nport $PORT\ndir $DIR\nsave \"\"\n"},
		store:   "SET key " + value + "\r\n",
		request: "*2\r\n$3\r\nGET\r\n$3\r\nkey\r\n",
		head:    fmt.Sprintf("$%d\r\n", len(value)), tail: value + "\r\n",
	}
	memcached = server{
		command: "memcached -t4 -l 127.0.0.1 -p $PORT -u nobody",
		store:   fmt.Sprintf("set key 0 0 %d\r\n%s\r\n", len(value), value),
		request: "get key\r\n",
		head:    fmt.Sprintf("VALUE key 0 %d\r\n", len(value)), tail: value + "\r\nEND\r\n",
	}
)

func nginxWith(workers int, accessLog string) server {
	return server{
		command: "nginx -e stderr -p $DIR -c nginx.conf",
		files:   map[string]string{"nginx.conf": fmt.Sprintf(nginxConfig, workers, accessLog), "page": page},
		request: "GET /page HTTP/1.1\r\nHost: localhost\r\n\r\n",
		head:    "HTTP/1.1 200 OK\r\n", tail: "\r\n\r\n" + page,
	}
}

func (s server) asking(request string) server {
	s.request = request
	return s
}

const nginxConfig = `daemon off;
worker_processes %d;
pid nginx.pid;
events {}
http {
	access_log %s;
	keepalive_requests 1000000000;
	client_body_temp_path temp;
	proxy_temp_path temp;
	fastcgi_temp_path temp;
	uwsgi_temp_path temp;
	scgi_temp_path temp;
	server {
		listen 127.0.0.1:$PORT;
		root $DIR;
	}
}
`

// under compares the time for a request. Start-up is not timed.
func (s server) under(p policy) setup {
	return func(l lab) (contest, error) {
		_, err := s.measure(l, l.under(p), warmTime)
		request := func(w way) probe { return func() (float64, error) { return s.measure(l, w, loadTime) } }
		return pair(request(native), request(l.under(p))), err
	}
}

// measure starts the server, loads it, and requires that it then ends cleanly.
func (s server) measure(l lab, w way, span time.Duration) (float64, error) {
	dir, err := os.MkdirTemp("", "tandem-bench-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)
	port, args, err := s.install(dir)
	if err != nil {
		return 0, err
	}
	cmd, stop := l.command(w, args)
	defer stop()
	var said bytes.Buffer
	cmd.Stderr = &said
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	alive, ended := context.WithCancelCause(context.Background())
	go func() { ended(cmd.Wait()) }()

	seconds := 0.0
	if err = s.prime(alive, port); err == nil {
		seconds, err = l.selfTimed(native, "load", span, port, s.request, s.head, s.tail)()
	}
	stop()
	<-alive.Done()
	if !cmd.ProcessState.Success() {
		err = errors.Join(explain(context.Cause(alive), said.Bytes()), err)
	}
	return seconds, err
}

// install picks a free port and writes the server's files.
func (s server) install(dir string) (port string, args []string, err error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", nil, err
	}
	defer listener.Close()
	port = fmt.Sprint(listener.Addr().(*net.TCPAddr).Port)
	fill := strings.NewReplacer("$PORT", port, "$DIR", dir).Replace
	for _, word := range strings.Fields(s.command) {
		args = append(args, fill(word))
	}
	err = os.Chmod(dir, 0o755) // a server may change its user
	for name, content := range s.files {
		err = cmp.Or(err, writeFile(filepath.Join(dir, name), []byte(fill(content))))
	}
	return port, args, err
}

// prime waits until the server answers, and stores what the load will ask for.
func (s server) prime(alive context.Context, port string) error {
	for alive.Err() == nil {
		conn, err := net.Dial("tcp", "127.0.0.1:"+port)
		if err != nil {
			time.Sleep(dialInterval)
			continue
		}
		defer conn.Close()
		if _, err = io.WriteString(conn, cmp.Or(s.store, s.request)); err == nil {
			_, err = bufio.NewReader(conn).ReadString('\n')
		}
		return err
	}
	return errors.New("the server ended before it listened")
}
