package channels

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

// A stream is modelled by the follower's bytes, in which zero stands for one that no piece holds.
func TestQueueAgreesWithAPlainStream(t *testing.T) {
	for seed := range uint64(200) {
		random, q, model := rand.New(rand.NewPCG(seed, 0)), queue{}, []byte{}
		for range 100 {
			switch n := random.Uint64N(uint64(len(model)) + 1); random.IntN(4) {
			case 0:
				q.cutFrom(q.head + n)
				model = model[:n]
			case 1:
				q.advance(n)
				model = model[n:]
			default:
				own := make([]byte, 1+random.IntN(9))
				for i := range own {
					own[i] = byte(1 + random.IntN(255))
				}
				model = append(model, make([]byte, random.IntN(4))...)
				q.push(piece{at: q.head + uint64(len(model)), own: [][]byte{own}, sent: own})
				model = append(model, own...)
			}
			until := random.Uint64N(uint64(len(model)) + 1)
			got, cost := make([]byte, until), 0
			for _, p := range q.between(q.head, q.head+until, 0) {
				copy(got[p.at:p.at+p.length()], p.own[0])
			}
			for _, p := range q.pieces {
				cost += p.cost()
			}
			if !bytes.Equal(got, model[:until]) || cost != q.size {
				t.Fatalf("seed %d: got %x at a cost of %d, want %x and %d", seed, got, q.size, model[:until], cost)
			}
		}
	}
}
