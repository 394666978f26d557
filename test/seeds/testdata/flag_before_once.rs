// Threads race to initialise a value. Those that find a flag set skip its Once, so the schedule decides which do.
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Barrier, Once};

fn work(turns: u64) -> u64 {
    (0..turns).fold(turns, |sum, i| sum.wrapping_mul(0x9e3779b97f4a7c15).wrapping_add(i) ^ (sum >> 9))
}

macro_rules! lazy {
    ($turns:expr) => {{
        static ONCE: Once = Once::new();
        static READY: AtomicBool = AtomicBool::new(false);
        static VALUE: AtomicU64 = AtomicU64::new(0);
        #[cold]
        #[inline(never)]
        fn initialise() {
            let (ready, value): (&AtomicBool, &AtomicU64) = (&READY, &VALUE);
            ONCE.call_once(move || {
                value.store(work($turns), Ordering::Relaxed);
                ready.store(true, Ordering::Release);
            });
        }
        #[inline(never)]
        fn get() -> u64 {
            if !READY.load(Ordering::Acquire) {
                initialise();
            }
            VALUE.load(Ordering::Relaxed)
        }
        get as fn() -> u64
    }};
}

fn main() {
    let values = [lazy!(100_000), lazy!(200_000), lazy!(400_000), lazy!(800_000), lazy!(1_600_000), lazy!(3_200_000)];
    let barrier = &Barrier::new(8);
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..8)
            .map(|n| {
                scope.spawn(move || {
                    values.iter().fold(0, |sum, get| {
                        barrier.wait();
                        sum ^ work(n * 300_000) ^ get()
                    })
                })
            })
            .collect();
        threads.into_iter().for_each(|thread| println!("{}", thread.join().unwrap()));
    });
}
