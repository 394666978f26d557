// Goroutines pass garbage over a channel while the collector runs. The order depends on the schedule.
package main

import (
	"fmt"
	"hash/fnv"
	"runtime"
	"sync"
)

func main() {
	const workers, rounds = 8, 200
	results := make(chan []byte, 4)
	var group sync.WaitGroup
	for worker := range workers {
		group.Go(func() {
			for round := range rounds {
				table := map[int][]byte{}
				for i := range 20 {
					table[i] = make([]byte, 1024)
					table[i][0] = byte(worker + round + i)
				}
				for _, value := range table {
					results <- value
					break
				}
			}
		})
	}
	go func() {
		group.Wait()
		close(results)
	}()
	digest, count := fnv.New64(), 0
	for value := range results {
		digest.Write(value[:1])
		count++
	}
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	if count != workers*rounds || stats.NumGC == 0 {
		panic(fmt.Sprint(count, " results after ", stats.NumGC, " collections"))
	}
	fmt.Printf("order %x\nok\n", digest.Sum64())
}
