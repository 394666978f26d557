// Loops that make no call, and that only preemption ends. Each prints how far it got.
package main

import (
	"crypto/sha256"
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync/atomic"
	"time"
)

var (
	stop  atomic.Bool
	total int
)

var loops = map[string]func() int{
	"empty": func() int {
		for !stop.Load() {
		}
		return 0
	},
	"count": func() (n int) {
		for !stop.Load() {
			n++
		}
		return n
	},
	"global": func() int {
		for !stop.Load() {
			total++
		}
		return total
	},
	"hash": func() int {
		var sum [sha256.Size]byte
		for !stop.Load() {
			sum = sha256.Sum256(sum[:])
		}
		return int(sum[0])
	},
	"sort": func() int {
		numbers, random := make([]int, 5000), 1
		for !stop.Load() {
			for i := range numbers {
				random = random*6364136223846793005 + 1
				numbers[i] = random
			}
			slices.Sort(numbers)
		}
		return numbers[0]
	},
}

func main() {
	runtime.GOMAXPROCS(1)
	result := make(chan int)
	go func() { result <- loops[os.Args[1]]() }()
	time.Sleep(time.Millisecond)
	runtime.GC()
	stop.Store(true)
	fmt.Printf("%d\nok\n", <-result)
}
