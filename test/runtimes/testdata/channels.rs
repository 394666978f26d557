// Workers send over bounded and unbounded channels. The order depends on the schedule.
use std::collections::HashMap;
use std::sync::{mpsc, Arc, Mutex};
use std::thread;

fn main() {
    let (work, queue) = mpsc::sync_channel::<u64>(4);
    let (results, gathered) = mpsc::channel::<(u64, u64)>();
    let queue = Arc::new(Mutex::new(queue));
    let workers: Vec<_> = (0..4)
        .map(|id| {
            let (queue, results) = (Arc::clone(&queue), results.clone());
            thread::spawn(move || loop {
                let next = queue.lock().unwrap().recv();
                match next {
                    Ok(n) => results.send((id, n * n)).unwrap(),
                    Err(_) => break,
                }
            })
        })
        .collect();
    drop(results);
    let feeder = thread::spawn(move || (0..300).for_each(|n| work.send(n).unwrap()));
    let (mut digest, mut sums) = (0u64, HashMap::new());
    for (id, square) in gathered {
        digest = digest.wrapping_mul(31).wrapping_add(id);
        *sums.entry(id).or_insert(0u64) += square;
    }
    feeder.join().unwrap();
    workers.into_iter().for_each(|worker| worker.join().unwrap());
    assert_eq!(sums.values().sum::<u64>(), (0..300).map(|n| n * n).sum());
    println!("order {:x} {:?}\nok", digest, sums);
}
