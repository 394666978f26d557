// Each of these stops once any thread has the answer, so the schedule decides how far the others get.
use rayon::prelude::*;

fn is_rare(n: u64) -> bool {
    let mixed = (0..200).fold(n, |sum, i| sum.wrapping_mul(0x9e3779b97f4a7c15).wrapping_add(i) ^ (sum >> 9));
    mixed % 20011 == 0
}

fn main() {
    for round in 0..10 {
        let numbers = || (round << 20..(round << 20) + 400_000).into_par_iter();
        let check = |n| if is_rare(n) { Err(n) } else { Ok(n) };
        assert!(is_rare(numbers().find_any(|&n| is_rare(n)).unwrap()));
        assert!(!numbers().all(|n| !is_rare(n)));
        assert!(numbers().try_for_each(|n| check(n).map(drop)).is_err());
        assert!(numbers().map(check).collect::<Result<Vec<_>, _>>().is_err());
        println!("{:?}", numbers().find_first(|&n| is_rare(n)));
    }
}
